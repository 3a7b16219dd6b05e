"""Users' tables made into worlds: position logs and load histories."""
