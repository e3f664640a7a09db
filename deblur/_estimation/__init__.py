"""What a picture says about itself: its blur, its noise, and the model that suits it."""
