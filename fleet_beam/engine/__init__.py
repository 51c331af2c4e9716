"""What runs on the workers.

`stream` is the logic of one key, and knows no runner. `bounded` and `live` are the stateful DoFns
that drive it. The other modules bring edges to them in order, and carry state between runs.
"""
