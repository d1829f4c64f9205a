"""Private: a nonsmooth minimax solver that knows no control theory."""
