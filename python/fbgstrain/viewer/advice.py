"""Each flag in plain words, with what to do. docs/estimator.md has the full meanings."""

ADVICE = {
    "no_sidelobes": (
        "No usable side lobes",
        "Use the weighted mean, which is still precise, or a uniform grating.",
    ),
    "saturated": (
        "Very strong or clipped peak",
        "Fine while the strain is even. Otherwise use a weaker grating or less gain.",
    ),
    "overlap": (
        "Overlaps a neighbour",
        "The uncertainty allows for it. If the peaks are one grating's, give a window over them.",
    ),
    "ambiguous_lobe": (
        "May be a lobe off",
        "Compare with other sweeps and the weighted mean. A shorter grating has wider lobes.",
    ),
    "split_peak": (
        "Peak is split",
        "Look for a sideways load on the fibre, which also moves the reading.",
    ),
    "scan_edge": ("Cut by the end of the scan", "Widen the scan."),
    "unresolved": (
        "Hidden by another peak",
        "Wait until they part, or space the gratings further apart.",
    ),
    "different_grating": (
        "Does not match its reference",
        "Check the reference and the channel. Do not use the value.",
    ),
    "uncertain_identity": (
        "May be swapped with another",
        "Check which peak is which. If their order is as it was, start again from the reference.",
    ),
    "lost": ("Grating not found", "Check the fibre and its connectors."),
    "bad_frame": ("Damaged sweep", "Check the source, and whether its power is in dB or linear."),
    "bad_compensation": (
        "Temperature grating is unreliable",
        "See that grating's own warning.",
    ),
    "poor_fit": (
        "The profile does not fit the spectrum",
        "Do not use the profile. Look for a sideways load, or a neighbour's light.",
    ),
}
