- &team
  data_type: Group
  identifier: team
  implied_groups: [["L", core_internal]]
  features: [task.list]
  access_rights:
    "*": {methods: [GET, POST, PATCH, DELETE]}
    staff: {methods: [GET], attribute_access: {salary: none}, filters: {name: [a, b]}}
- {<<: *team, identifier: other}
- {data_type: User, identifier: ann, id: 1, data_access: [{group: team, valid_from: 2020-01-31}]}
