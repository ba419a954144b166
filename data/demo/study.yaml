# A synthetic trial: no real person, vaccine or assay. In truth antibody protects and t_cells does nothing.
name: synthetic-demo
synthetic: true
data: synthetic_trial.csv
id: id
arm: {column: arm, vaccine: vaccine, placebo: placebo}
outcome: {column: infected, time: days, horizon: 500}
covariates: [age, risk, region]
markers:
  antibody:
    logged: 10  # the file has log10 titres
    unit: AU/mL
    shift:
      fold_changes: [0.5, 1, 2, 3]
      named: {variant X: 0.8, variant Y: 0.6}  # each is neutralised that much less
  t_cells:
shift: {deltas: [-1, -0.5, 0, 0.5, 1], scale: sd}
bridge: {booster: booster.csv}
