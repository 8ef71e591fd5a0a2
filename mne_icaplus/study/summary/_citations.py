"""The papers that a methods paragraph cites."""

REFERENCES = {
    "Ablin et al., 2018a": "Ablin P, Cardoso J-F, Gramfort A (2018a). Faster independent "
    "component analysis by preconditioning with Hessian approximations. IEEE "
    "Transactions on Signal Processing 66(15), 4040-4049.",
    "Ablin et al., 2018b": "Ablin P, Cardoso J-F, Gramfort A (2018b). Faster ICA under "
    "orthogonal constraint. IEEE International Conference on Acoustics, Speech and "
    "Signal Processing.",
    "Cardoso, 1989": "Cardoso J-F (1989). Source separation using higher order moments. "
    "International Conference on Acoustics, Speech, and Signal Processing, 2109-2112.",
    "Cardoso and Souloumiac, 1993": "Cardoso J-F, Souloumiac A (1993). Blind beamforming "
    "for non-Gaussian signals. IEE Proceedings F 140(6), 362-370.",
    "Gramfort et al., 2013": "Gramfort A, Luessi M, Larson E, Engemann DA, Strohmeier D, "
    "Brodbeck C, Goj R, Jas M, Brooks T, Parkkonen L, Hämäläinen MS (2013). MEG and EEG "
    "data analysis with MNE-Python. Frontiers in Neuroscience 7, 267.",
    "Hyvärinen, 1999": "Hyvärinen A (1999). Fast and robust fixed-point algorithms for "
    "independent component analysis. IEEE Transactions on Neural Networks 10(3), 626-634.",
    "Lee et al., 1999": "Lee T-W, Girolami M, Sejnowski TJ (1999). Independent component "
    "analysis using an extended Infomax algorithm for mixed subgaussian and "
    "supergaussian sources. Neural Computation 11(2), 417-441.",
    "Miettinen et al., 2018": "Miettinen J, Nordhausen K, Taskinen S (2018). fICA: FastICA "
    "algorithms and their improved variants. The R Journal 10(2), 148-158.",
    "Perrin et al., 1989": "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical "
    "splines for scalp potential and current density mapping. Electroencephalography and "
    "Clinical Neurophysiology 72(2), 184-187.",
}
_PICARD = ("the Picard algorithm", "Ablin et al., 2018a")
_FASTICA_VARIANT = ("a variant of FastICA", "Hyvärinen, 1999; Miettinen et al., 2018")
ALGORITHMS = {
    **dict.fromkeys(("picard_h2", "picard_h1"), _PICARD),
    **dict.fromkeys(
        ("picard", "picard_o"), (_PICARD[0], f"{_PICARD[1]}; Ablin et al., 2018b")
    ),
    "picard_adaptive": (
        f"{_PICARD[0]} with densities learnt from the data",
        _PICARD[1],
    ),
    **dict.fromkeys(
        ("quasi_newton", "lbfgs", "gradient_descent"),
        ("maximum likelihood", _PICARD[1]),
    ),
    **dict.fromkeys(("infomax", "extended_infomax"), ("Infomax", "Lee et al., 1999")),
    **dict.fromkeys(
        ("fastica", "fastica_symmetric", "fastica_deflation"),
        ("FastICA", "Hyvärinen, 1999"),
    ),
    **dict.fromkeys(
        ("fastica_squared", "fastica_reloaded", "fastica_adaptive"), _FASTICA_VARIANT
    ),
    "fobi": ("FOBI", "Cardoso, 1989"),
    "jade": ("JADE", "Cardoso and Souloumiac, 1993"),
}
