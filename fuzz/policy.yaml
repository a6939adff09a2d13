# `vault` is not granted, `task` is filtered by `fence`, and `staff.salary` is hidden.
- data_type: Group
  identifier: team
  tag_scopes: [west]
  access_rights:
    project: {methods: [GET, POST, PATCH, DELETE]}
    task: {methods: [GET, POST, PATCH, DELETE]}
    note: {methods: [GET, POST, PATCH, DELETE]}
    staff: {methods: [GET, POST, PATCH], attribute_access: {salary: none}}
- {data_type: Tag, identifier: west}
- {data_type: Model, model: note, taggable: true, owner_field: owner_id}
- {data_type: RecordRule, identifier: own, model: task, rule: Q(fence=uid)}
- {data_type: RecordRule, identifier: open, model: note, rule: Q(project__child_of=1)}
- {data_type: FieldLock, identifier: done, model: task, fields: [title], when: Q(hours__gt=8)}
