# The 105 antibody markers of HVTN 505, ranked. The data are not part of this project:
#   txshift run data/hvtn505/antibodies.yaml --data-dir FOLDER
name: hvtn505-antibodies
data: [primary505_for_sharing.csv, bama.m.for_sharing.csv]
id: pub_id
include: {week28: 1}
arm: {column: trt, vaccine: 1, placebo: 0}
outcome: {column: HIVwk28preunbl, label: HIV infection}
labels: {racecc: race, bhvrisk: behavioural risk}
covariates: [age, racecc, BMI, bhvrisk]
markers:
  - {column: IgG_*, floor: 0}
  - {column: IgA_*, floor: 0}
shift:
  deltas: [-1, -0.5, 0, 0.5, 1]
  scale: sd
  policy: responders  # the median marker has 46% of its values at the floor
