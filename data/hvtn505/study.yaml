# The paper's analysis of HVTN 505, on the eligible vaccinees. The data are not part of this project:
#   txshift run data/hvtn505/study.yaml --data-dir FOLDER
name: hvtn505
data: [primary505_for_sharing.csv, hvtn505_for_analysis.csv]
id: pub_id
include: {week28: 1}
arm: {column: trt, vaccine: 1, placebo: 0}
outcome: {column: HIVwk28preunbl, label: HIV infection}
labels: {racecc: race, bhvrisk: behavioural risk}
covariates: [age, racecc, BMI, bhvrisk]
markers:
  CD4+: cd4_score_scaled
  CD8+: cd8_score_scaled
shift:
  deltas: [-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2]
learners: paper
