- data_type: Group
  identifier: customer
  name: Customer
  category: Helpdesk
  implied_groups: [core_portal]
  access_rights:
    helpdesk_ticket:
      methods: [GET, POST]
      attribute_access: {internal_note: none, assignee_id: read}

- data_type: Group
  identifier: agent
  name: Agent
  category: Helpdesk
  implied_groups: [core_internal]

- data_type: Group
  identifier: supervisor
  name: Supervisor
  category: Helpdesk
  implied_groups: [agent]

- data_type: Group
  identifier: reporting
  name: Reporting
  category: Others
  exclusive: false
  features: [reports.view]
