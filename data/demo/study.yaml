# A synthetic trial: no real person, vaccine or assay. In truth antibody protects and t_cells does nothing.
name: synthetic-demo
synthetic: true
data: synthetic_trial.csv
id: id
arm: {column: arm, vaccine: vaccine, placebo: placebo}
outcome: {column: infected, time: days, horizon: 500, label: infection}
covariates: [age, {column: risk, label: exposure, levels: {0: low, 1: high}}, region]
markers:
  antibody:
    logged: 10  # the file has log10 titres
    lloq: 1  # a titre of 10
    unit: AU/mL
    waning: {visits: {150: antibody_d150, 300: antibody_d300, 450: antibody_d450}}  # by days since the draw
    shift:
      policy: responders  # those under the LLOQ stay there
      fold_changes: [0.5, 1, 2, 3]
      named: {variant X: 0.333, variant Y: 0.1}  # neutralised 3 and 10 times less
  t_cells:
shift: {deltas: [-1, -0.5, 0, 0.5, 1], scale: sd}
bridge: {booster: booster.csv}
mediation: true
confounding: 2
marker_sets: {both: [antibody, t_cells]}
