"""How fast do titres fall, what does the day's titre give, and how long does efficacy last?"""
