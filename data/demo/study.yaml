# A synthetic trial: no real person, vaccine or assay. In truth antibody protects and t_cells does nothing.
name: synthetic-demo
synthetic: true
data: synthetic_trial.csv
id: id
arm: {column: arm, vaccine: vaccine, placebo: placebo}
outcome: {column: infected, time: days, horizon: 500}
covariates: [age, risk, region]
markers: [antibody, t_cells]
shift:
  deltas: [-1, -0.5, 0, 0.5, 1]
  scale: sd
