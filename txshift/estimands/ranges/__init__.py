"""How low and how high could efficacy be, when titres fall below any that the trial shows?"""
