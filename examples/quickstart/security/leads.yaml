# What each group may do to the table.
- data_type: ModelAccess
  identifier: leads_sales
  name: Work on leads
  model: Lead
  group: sales
  read_perm: true
  create_perm: true
  write_perm: true

- data_type: ModelAccess
  identifier: leads_public
  name: Browse leads
  model: Lead
  group: core_public
  read_perm: true

# To which rows. A caller gets the rows of any one of their groups' rules.
- data_type: RecordRule
  identifier: own_leads
  name: Own leads
  model: Lead
  groups: [sales]
  rule: Q(salesperson_id=uid)
  message: a lead must stay with its salesperson

- data_type: RecordRule
  identifier: all_leads
  name: All leads
  model: Lead
  groups: [sales_manager]
  rule: Q()

- data_type: RecordRule
  identifier: published_leads
  name: Published leads
  model: Lead
  groups: [core_public]
  rule: Q(published=True)
