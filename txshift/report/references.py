"""The works that the methods cite."""

# By the words that cite each.
WORKS = {
    "Hejazi et al.": "Hejazi, van der Laan, Janes, Gilbert and Benkeser. Efficient nonparametric inference on the "
    "effects of stochastic interventions under two-phase sampling, with applications to vaccine efficacy trials. "
    "Biometrics. doi:10.1111/biom.13375",
    "Imbens and Manski": "Imbens and Manski. Confidence intervals for partially identified parameters. "
    "Econometrica, 2004.",
    "Benkeser et al.": "Benkeser, Díaz and Ran. Inference for natural mediation effects under case-cohort sampling "
    "with applications in identifying COVID-19 vaccine correlates of protection. arXiv:2103.02643",
    "Gilbert et al.": "Gilbert, Fong, Kenny and Carone. A controlled effects approach to assessing immune correlates "
    "of protection. Biostatistics, 2023.",
    "O'Brien and Fleming": "O'Brien and Fleming. A multiple testing procedure for clinical trials. Biometrics, 1979.",
}


def cited_in(text: str) -> list[str]:
    return sorted(work for words, work in WORKS.items() if words in text)
