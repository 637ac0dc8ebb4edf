"""The kinds of step. A cohort's first step comes before stage 0, and each stage then has one."""

from enum import IntEnum


class Phase(IntEnum):
    """Bits, in the order in which their instructions run within a step."""

    RESTORE = 1 << 0  # the step goes on from another than the one before, whose variables were saved
    BEGIN = 1 << 1  # the first step, in which people start
    STEP = 1 << 2  # every step
    STAGE = 1 << 3  # all but the first step
    FIRST = 1 << 4  # stage 0
    CYCLE = 1 << 5  # a stage at which a cycle begins
    AHEAD = 1 << 6  # a step that another follows
    USUAL = 1 << 7  # a stage that has the states' usual payoffs, or one of the next three
    INITIAL = 1 << 8
    FINAL = 1 << 9
    INITIAL_AND_FINAL = 1 << 10
    ALARM = 1 << 11  # a step in which some formula is outside its domain, whether or not anyone meets it
    ADVANCE = 1 << 12  # every step, once its variables have been read
    SAVE = 1 << 13  # a step from which a later one will be restored
    FINISH = 1 << 14  # the last stage


STAYS = {"": Phase.USUAL, "initial": Phase.INITIAL, "final": Phase.FINAL, "initial final": Phase.INITIAL_AND_FINAL}
