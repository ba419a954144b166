"""What a flow does besides its steps: submitting them, posting artifacts and tidying up after a crash."""
