"""The stream detector: pay, other regular income, bills and subscriptions.

`candidates` reads each transaction once. `income` and `bills` sort the candidates into streams by
their `rhythm`, and `summary` describes each stream.
"""
