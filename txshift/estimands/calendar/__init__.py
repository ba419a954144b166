"""When were the cases, and whose risk is it if the trial closed before all could reach the horizon?"""
