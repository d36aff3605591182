tokens:
  - {name: noc, token: nnnnnnnnnnnnnnnn, role: operator}
  - {name: Zoë, token: rrrrrrrrrrrrrrrr, hosts: [10.0.0.0/24], budget: 1e9, budget_period: month}
