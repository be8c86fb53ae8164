"""What the linear schemes share: constant-gain residual generators, their design and their bank."""
