# Articles have no tenant: all share them.
- {data_type: ModelAccess, identifier: public_articles, name: Visitors read articles,
   model: helpdesk_article, group: core_public, read_perm: true}
- {data_type: ModelAccess, identifier: portal_articles, name: Customers read articles,
   model: helpdesk_article, group: core_portal, read_perm: true}
- {data_type: ModelAccess, identifier: staff_articles, name: Staff read articles,
   model: helpdesk_article, group: core_internal, read_perm: true}

- data_type: RecordRule
  identifier: published_articles
  name: Drafts are for staff
  model: helpdesk_article
  groups: [core_public, core_portal]
  rule: Q(published=True)
