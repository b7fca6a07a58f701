"""What a predictor is: kernels, the dictionary, scaling, and the forms built on them."""
