"""What does a correlates paper show first? Each marker by case status, and its main-terms regressions."""
