"""The structure-adaptive filter of Sijbers et al., and the noise estimate."""
