"""Follow a group of alike cohorts in the compiled core.

One routine does one stage of any member. What differs between members and stages is *given* to it in tables, which
numpy fills. The schedule recomputes a formula only when something that it reads has changed, and follows members only
once for as long as nothing has told them apart.
"""
