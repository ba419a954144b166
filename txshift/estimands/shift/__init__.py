"""What would the risk be if a marker were shifted by δ? The curve over δ, and its working model."""
