- data_type: Group
  identifier: sales
  name: Sales
  implied_groups: [core_internal]

- data_type: Group
  identifier: sales_manager
  name: Sales manager
  implied_groups: [sales]

- {data_type: User, identifier: salesperson, id: 1, groups: [sales]}
- {data_type: User, identifier: manager, id: 2, groups: [sales_manager]}
