- data_type: Group
  identifier: staff
  tag_scopes: [west]
  access_rights:
    "*": {methods: [GET, POST, PATCH, DELETE]}
    person: {methods: [GET, POST, PATCH, DELETE], attribute_access: {salary: none}}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tag, identifier: west}
- {data_type: Model, model: team, tenant_field: org}
- {data_type: Model, model: doc, tenant_field: org}
- {data_type: Model, model: person, tenant_field: org}
- {data_type: Model, model: note, taggable: true}
- {data_type: Model, model: contact, access: [projects], project_field: project_id, personal_info: [phone]}
- {data_type: RecordRule, identifier: tasks, model: task, rule: Q(team__member__user_id=uid)}
- {data_type: RecordRule, identifier: members, model: member, rule: Q(team__member__user_id=uid)}
- {data_type: RecordRule, identifier: small, model: doc, rule: Q(size__lt=100), read_perm: false, create_perm: false}
- {data_type: FieldLock, identifier: done, model: task, fields: [hours], when: Q(state="done")}
- {data_type: User, identifier: ann, id: 7, groups: [staff], tenant: acme, role: staff}
