- {data_type: ModelAccess, identifier: a, name: A, model: Task, group: core_internal, read_perm: yes, write_perm: true}
- data_type: RecordRule
  identifier: own
  model: task
  rule: >-
    Q(fence=uid) | Q(project__can="read")
---
- {data_type: FieldLock, identifier: l, model: task, fields: [title], when: Q(hours=1)}
- {data_type: User, identifier: ann, id: 1, groups: [core_internal], attributes: {a: [1]}}
