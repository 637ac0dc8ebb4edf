"""What changed between two versions of a model, and what that did to the results. Start at `diff.run_diff`.

Each line is reduced to a canonical form (`canonical`, `line_fields`), and the two syntax trees are paired (`renames`,
`pairs`). Then the changes are applied to the old version one at a time (`steps`), and each of those intermediate models
is compiled and run (`intermediate`).
"""
