- data_type: Group
  identifier: customers
  access_rights:
    product: {methods: [GET, PATCH], attribute_access: {name: read}}
    purchase: {methods: [GET, POST, DELETE]}
    line: {methods: [GET, POST, DELETE]}

- {data_type: RecordRule, identifier: own_purchases, model: purchase, rule: Q(customer_id=uid)}
- {data_type: RecordRule, identifier: own_lines, model: line, rule: Q(purchase__customer_id=uid)}
