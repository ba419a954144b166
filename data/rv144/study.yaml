# The six primary markers of the RV144 HIV vaccine trial. The data are not part of this project:
#   txshift run data/rv144/study.yaml --data-dir FOLDER
name: rv144
data: [rv144_cohort.csv.gz, rv144_assays.csv]
id: pin
include: {cc_cohort: 1}
arm: {column: trt, vaccine: VACCINE, placebo: PLACEBO}
outcome:
  {column: infect, case: "Yes", label: HIV infection, time: time_to_infect, start: time_to_wk26, horizon: 1080, unit: day}
labels:
  dem_sex: sex
  BRA_risk: {label: behavioural risk, levels: {Low: low, Medium: medium, High: high}}
  agecat: {label: age, levels: {Age <=20: 20 or under, Age 21-25: 21 to 25, Age >=26: 26 or over}}
covariates: [dem_sex, BRA_risk, agecat, site]
categorical: [site]
sampling: {covariates: [dem_sex, vaccno, perprot]}  # the strata that non-cases were drawn from
markers:
  V1V2: primary_v2_gp70_v1v2_zollapazner_wk26
  IgA: primary_iga_score_tomaras_wk26
  ADCC: primary_adcc_luc_92th023_evans_wk26
  Avidity: primary_avidity_a244_gdneg_delta11_alam_wk26
  CD4: primary_cd4_ics_any_mcelrath_wk26
  Neutralisation: primary_nab_tzmbl_a3r5_auc_afrims_siriraj_montefiori_wk26
shift: {deltas: [-1, -0.5, 0, 0.5, 1], scale: sd}
marker_sets: {all markers: "*"}
