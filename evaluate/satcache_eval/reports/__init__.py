"""Whole pages: the HTML reports and the leaderboard."""
