"""The optimal control problem: variables, costs, limits and the condensed rows. It knows no solver."""
