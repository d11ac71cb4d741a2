from statistics import fmean

from hwtrain.search.samplers import TpeSampler

SPACE = {"size": list(range(1, 21)), "waste": list(range(1, 21)), "kind": ["good", "bad", "worse"]}


def proposals(space, seed, count, first=None):
    """The score needs size and the right kind. Waste only costs power, and over 15 it breaks a limit."""
    sampler, designs = TpeSampler(space, first or {key: choices[0] for key, choices in space.items()}, dict, seed), []
    while len(designs) < count and (design := sampler.propose()):
        designs.append(design)
        if design["waste"] > 15:
            sampler.avoid(design, design["waste"] - 15)
        else:
            sampler.learn(design, design["size"] / 20 * (design["kind"] == "good"), design["size"] * design["waste"])
    return designs


def test_later_proposals_lie_nearer_the_front_than_random_ones():
    later = [design for seed in range(3) for design in proposals(SPACE, seed, 60)[30:]]
    assert fmean(design["waste"] for design in later) < 7  # by chance 10.5
    assert fmean(design["kind"] == "good" for design in later) > 0.5  # by chance a third


def test_the_same_results_give_the_same_proposals():
    assert proposals(SPACE, 1, 25) == proposals(SPACE, 1, 25) != proposals(SPACE, 2, 25)


def test_a_small_space_is_used_up_without_a_repeat():
    space = {"size": [4, 2, 8], "waste": [1, 16, 3], "kind": ["bad", "good"]}
    designs = proposals(space, 0, 100, {"size": 2, "waste": 3, "kind": None})
    assert designs[0]["kind"] is None
    assert len({tuple(design.values()) for design in designs}) == len(designs) == 1 + 18
