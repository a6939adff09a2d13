- {data_type: Model, model: helpdesk_ticket, tenant_field: tenant_id, owner_field: requester_id}

- data_type: ModelAccess
  identifier: agent_tickets
  name: Agents work on tickets
  model: helpdesk_ticket
  group: agent
  read_perm: true
  write_perm: true

- data_type: ModelAccess
  identifier: supervisor_tickets
  name: Supervisors open and delete tickets
  model: helpdesk_ticket
  group: supervisor
  create_perm: true
  delete_perm: true

- data_type: RecordRule
  identifier: own_tickets
  name: Customers see what they asked
  model: helpdesk_ticket
  groups: [customer]
  rule: Q(requester_id=uid)

- data_type: RecordRule
  identifier: assigned_tickets
  name: Agents see their queue
  model: helpdesk_ticket
  groups: [agent]
  rule: Q(assignee_id=uid) | Q(assignee_id=None)

- data_type: RecordRule
  identifier: all_tickets
  name: Supervisors see everything
  model: helpdesk_ticket
  groups: [supervisor]
  rule: Q()
