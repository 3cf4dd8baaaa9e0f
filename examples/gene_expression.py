"""A gene that represses itself: how much the feedback quietens its protein."""

import steadysim as ss


def gene(transcription: str) -> ss.PopulationModel:
    return ss.PopulationModel(
        {"mRNA": 0, "protein": 0},
        [
            ss.Transition(transcription, {"mRNA": 1}),
            ss.Reaction("mRNA -> mRNA + protein", 5),
            ss.Reaction("mRNA -> 0", 1),
            ss.Reaction("protein -> 0", 0.1),
        ],
        rewards={"square": "protein^2"},
    )


# Without feedback the mean is 100 and the Fano factor 1 + 5 / 1.1 = 5.545.
for label, transcription in [("no feedback", "2"), ("feedback", "4 / (1 + (protein / 100)^4)")]:
    result = ss.steady_state(gene(transcription), ["protein", "square"], rtol=0.005, rng=1)
    fano = result.apply(lambda m: m["square"] / m["protein"] - m["protein"])
    print(f"{label}: mean {result['protein']}, Fano factor {fano}")
