"""Why a case has no solution."""
