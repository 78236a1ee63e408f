"""The directions in which a rule can search: forward, backward, both ways, or over all subsets."""
