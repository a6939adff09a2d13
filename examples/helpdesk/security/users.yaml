- {data_type: Tenant, identifier: north, id: 1, name: North}
- {data_type: Tenant, identifier: south, id: 2, name: South}

- {data_type: User, identifier: operator, id: 1, name: Operator, tier: system, level: superuser, groups: [core_admin]}

# An administrator can give only what they hold, so these hold the other groups too.
- {data_type: User, identifier: north_admin, id: 11, name: North administrator, tenant: north,
   groups: [core_admin, supervisor, reporting]}
- {data_type: User, identifier: north_supervisor, id: 12, name: North supervisor, tenant: north,
   groups: [supervisor, reporting]}
- {data_type: User, identifier: north_agent, id: 13, name: North agent, tenant: north, groups: [agent]}
- {data_type: User, identifier: north_customer, id: 14, name: North customer, tenant: north, groups: [customer]}
- {data_type: User, identifier: north_customer_2, id: 15, name: Second North customer, tenant: north,
   groups: [customer]}

- {data_type: User, identifier: south_admin, id: 21, name: South administrator, tenant: south,
   groups: [core_admin, supervisor, reporting]}
- {data_type: User, identifier: south_agent, id: 23, name: South agent, tenant: south, groups: [agent]}
- {data_type: User, identifier: south_customer, id: 24, name: South customer, tenant: south, groups: [customer]}
