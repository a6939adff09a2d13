# Runs under the policy and on the rows of ../sql.
rows:
  project:
    - {id: 50, company_id: 7, name: seventh}
  task:
    - {id: 51, company_id: 7, project_id: 50, owner_id: 11}
    - {id: 52, company_id: 7, project_id: 50}
    - {id: 53, company_id: 1}
  report:
    - {id: 54, title: tagged}
    - {id: 55, title: untagged}

records:
  - {data_type: User, identifier: tess, id: 11, groups: [staff], companies: [7]}
  - {data_type: RowTag, model: report, row: 54, tag: north}

cases:
  - {as: tess, table: task, read: [51, 52], create: [51, 52], update: [51], delete: [51]}
  - {as: staff_user, table: Task, read: [53], update: []}
  - {as: tess, table: report, read: [54], delete: denied}
  - {as: tess, table: note, read: [1, 2]}
  - {anonymous: true, table: team_member, read: denied}
  - {as: tess, sql: DELETE FROM task WHERE id = 51, rows_affected: 1}
  - {as: tess, sql: DELETE FROM task, denied: true}
  - {as: tess, sql: "SELECT id, owner_id FROM task", rows: [[52, null], [51, 11]]}
---
records:
  - {data_type: User, identifier: staff_user, id: 10, level: superuser}
cases:
  - {as: staff_user, table: team_member, read: [[1, 10], [1, 11], [2, 11], [3, 20]]}
  - {as: staff_user, table: project, read: [1, 2, 3]}
