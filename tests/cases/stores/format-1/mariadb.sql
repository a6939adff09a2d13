-- The open invite is accepted with b8fb5054895efcd7652b61dd8d95af549a7caee750b69ce9a6204a9744edefed
CREATE TABLE `doc` (
  `id` int(11) NOT NULL,
  `tenant_id` int(11) DEFAULT NULL,
  `status` varchar(9) DEFAULT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `doc` VALUES (1,1,'new');
INSERT INTO `doc` VALUES (2,1,'posted');
INSERT INTO `doc` VALUES (3,1,'new');
INSERT INTO `doc` VALUES (4,2,'new');
INSERT INTO `doc` VALUES (5,2,'new');
INSERT INTO `doc` VALUES (6,2,'gone');
CREATE TABLE `project` (
  `id` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `project` VALUES (1);
INSERT INTO `project` VALUES (2);
CREATE TABLE `rowguard_audit` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `occurred_at` datetime(6) NOT NULL,
  `actor` varbinary(512) DEFAULT NULL,
  `tenant` varbinary(512) DEFAULT NULL,
  `kind` varbinary(128) NOT NULL,
  `event` longtext NOT NULL,
  PRIMARY KEY (`id`),
  KEY `rowguard_audit_by_time` (`occurred_at`),
  KEY `rowguard_audit_by_tenant` (`tenant`,`id`)
) ENGINE=InnoDB AUTO_INCREMENT=31 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_audit` VALUES (1,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Tenant `acme`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Tenant\",\"id\":1,\"identifier\":\"acme\",\"partner\":\"north\"}}');
INSERT INTO `rowguard_audit` VALUES (2,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Model `doc`\",\"action\":\"created\",\"before\":null,\"after\":{\"access\":[\"groups\",\"levels\"],\"data_type\":\"Model\",\"model\":\"doc\",\"shareable\":true,\"taggable\":true,\"tenant_field\":\"tenant_id\"}}');
INSERT INTO `rowguard_audit` VALUES (3,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Model `project`\",\"action\":\"created\",\"before\":null,\"after\":{\"access\":[\"projects\"],\"data_type\":\"Model\",\"model\":\"project\",\"project_field\":\"id\"}}');
INSERT INTO `rowguard_audit` VALUES (4,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Feature `export`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Feature\",\"depends_on\":[\"doc.view\"],\"identifier\":\"export\"}}');
INSERT INTO `rowguard_audit` VALUES (5,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Tag `coast`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Tag\",\"identifier\":\"coast\",\"parent\":\"west\"}}');
INSERT INTO `rowguard_audit` VALUES (6,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Tag `revoked`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Tag\",\"identifier\":\"revoked\"}}');
INSERT INTO `rowguard_audit` VALUES (7,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Tag `west`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Tag\",\"identifier\":\"west\"}}');
INSERT INTO `rowguard_audit` VALUES (8,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Role `editor`\",\"action\":\"created\",\"before\":null,\"after\":{\"can_create\":false,\"can_delete\":false,\"can_invite_members\":true,\"can_read\":true,\"can_read_documents\":false,\"can_read_personal_info\":false,\"can_update\":true,\"data_type\":\"Role\",\"identifier\":\"editor\"}}');
INSERT INTO `rowguard_audit` VALUES (9,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"AccessGroupTemplate `viewer`\",\"action\":\"created\",\"before\":null,\"after\":{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"AccessGroupTemplate\",\"identifier\":\"viewer\",\"name\":\"Viewer\"}}');
INSERT INTO `rowguard_audit` VALUES (10,'2040-01-01 00:00:00.000000',NULL,'1','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":1,\"kind\":\"policy_changed\",\"record\":\"AccessGroupTemplate `viewer` of tenant `acme`\",\"action\":\"created\",\"before\":null,\"after\":{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"AccessGroupTemplate\",\"identifier\":\"viewer\",\"name\":\"Viewer\",\"tenant\":\"acme\"}}');
INSERT INTO `rowguard_audit` VALUES (11,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Group `staff`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Group\",\"features\":[\"export\"],\"identifier\":\"staff\",\"implied_groups\":[\"core_internal\"],\"tag_scopes\":[\"west/*\"]}}');
INSERT INTO `rowguard_audit` VALUES (12,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"ModelAccess `edit`\",\"action\":\"created\",\"before\":null,\"after\":{\"create_perm\":false,\"data_type\":\"ModelAccess\",\"delete_perm\":false,\"group\":\"staff\",\"identifier\":\"edit\",\"model\":\"doc\",\"name\":\"Edit\",\"read_perm\":false,\"write_perm\":true}}');
INSERT INTO `rowguard_audit` VALUES (13,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"RecordRule `live`\",\"action\":\"created\",\"before\":null,\"after\":{\"check_new_row\":true,\"create_perm\":true,\"data_type\":\"RecordRule\",\"delete_perm\":true,\"identifier\":\"live\",\"message\":\"It is gone\",\"model\":\"doc\",\"read_perm\":true,\"rule\":\"~Q(status=\\\"gone\\\")\",\"write_perm\":true}}');
INSERT INTO `rowguard_audit` VALUES (14,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"FieldLock `posted`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"FieldLock\",\"fields\":[\"status\"],\"identifier\":\"posted\",\"model\":\"doc\",\"when\":\"Q(status=\\\"posted\\\")\"}}');
INSERT INTO `rowguard_audit` VALUES (15,'2040-01-01 00:00:00.000000',NULL,'1','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":1,\"kind\":\"policy_changed\",\"record\":\"User `ann`\",\"action\":\"created\",\"before\":null,\"after\":{\"active\":true,\"data_type\":\"User\",\"groups\":[\"staff\"],\"id\":2,\"identifier\":\"ann\",\"level\":\"admin\",\"role\":\"editor\",\"tenant\":\"acme\"}}');
INSERT INTO `rowguard_audit` VALUES (16,'2040-01-01 00:00:00.000000',NULL,'1','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":1,\"kind\":\"policy_changed\",\"record\":\"User `demoted`\",\"action\":\"created\",\"before\":null,\"after\":{\"active\":true,\"data_type\":\"User\",\"groups\":[\"staff\"],\"id\":3,\"identifier\":\"demoted\",\"level\":\"admin\",\"tenant\":\"acme\"}}');
INSERT INTO `rowguard_audit` VALUES (17,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"User `root`\",\"action\":\"created\",\"before\":null,\"after\":{\"active\":true,\"data_type\":\"User\",\"id\":1,\"identifier\":\"root\",\"level\":\"superuser\",\"tier\":\"system\"}}');
INSERT INTO `rowguard_audit` VALUES (18,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"ProjectMember `project/1/2`\",\"action\":\"created\",\"before\":null,\"after\":{\"gives\":[\"can_read\",\"can_update\",\"can_invite_members\"],\"model\":\"project\",\"row\":\"1\",\"user_id\":\"2\"}}');
INSERT INTO `rowguard_audit` VALUES (19,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"RowShare `doc/1/user:3`\",\"action\":\"created\",\"before\":null,\"after\":{\"gives\":[\"view\"],\"grantee\":\"user:3\",\"model\":\"doc\",\"row\":\"1\"}}');
INSERT INTO `rowguard_audit` VALUES (20,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"RowTag `doc/1/:coast`\",\"action\":\"created\",\"before\":null,\"after\":{\"gives\":[],\"model\":\"doc\",\"row\":\"1\",\"tag\":\":coast\"}}');
INSERT INTO `rowguard_audit` VALUES (21,'2040-01-01 00:00:00.000000',NULL,NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":null,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"RowTag `doc/2/:west`\",\"action\":\"created\",\"before\":null,\"after\":{\"gives\":[],\"model\":\"doc\",\"row\":\"2\",\"tag\":\":west\"}}');
INSERT INTO `rowguard_audit` VALUES (22,'2040-01-01 00:00:00.000000','1',NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Tag `revoked`\",\"action\":\"deleted\",\"before\":{\"data_type\":\"Tag\",\"identifier\":\"revoked\"},\"after\":null}');
INSERT INTO `rowguard_audit` VALUES (23,'2040-01-01 00:00:00.000000','1','1','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":1,\"kind\":\"policy_changed\",\"record\":\"User `demoted`\",\"action\":\"updated\",\"before\":{\"active\":true,\"data_type\":\"User\",\"groups\":[\"staff\"],\"id\":3,\"identifier\":\"demoted\",\"level\":\"admin\",\"tenant\":\"acme\"},\"after\":{\"active\":true,\"data_type\":\"User\",\"groups\":[\"staff\"],\"id\":3,\"identifier\":\"demoted\",\"tenant\":\"acme\"}}');
INSERT INTO `rowguard_audit` VALUES (24,'2040-01-01 00:00:00.000000','1',NULL,'policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":null,\"kind\":\"policy_changed\",\"record\":\"Tenant `bolt`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Tenant\",\"id\":2,\"identifier\":\"bolt\"}}');
INSERT INTO `rowguard_audit` VALUES (25,'2040-01-01 00:00:00.000000','1','2','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":2,\"kind\":\"policy_changed\",\"record\":\"AccessGroupTemplate `viewer` of tenant `bolt`\",\"action\":\"created\",\"before\":null,\"after\":{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"AccessGroupTemplate\",\"identifier\":\"viewer\",\"name\":\"Viewer\",\"tenant\":\"bolt\"}}');
INSERT INTO `rowguard_audit` VALUES (26,'2040-01-01 00:00:00.000000','1','2','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":2,\"kind\":\"policy_changed\",\"record\":\"Tag `west coast` of tenant `bolt`\",\"action\":\"created\",\"before\":null,\"after\":{\"data_type\":\"Tag\",\"identifier\":\"west coast\",\"parent\":\"west\",\"tenant\":\"bolt\"}}');
INSERT INTO `rowguard_audit` VALUES (27,'2040-01-01 00:00:00.000000','1','2','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":2,\"kind\":\"policy_changed\",\"record\":\"Group `readers` of tenant `bolt`\",\"action\":\"created\",\"before\":null,\"after\":{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"Group\",\"features\":[],\"identifier\":\"readers\",\"template\":\"viewer\",\"template_name\":\"Viewer\",\"tenant\":\"bolt\"}}');
INSERT INTO `rowguard_audit` VALUES (28,'2040-01-01 00:00:00.000000','1','2','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":2,\"kind\":\"policy_changed\",\"record\":\"RecordRule `theirs` of tenant `bolt`\",\"action\":\"created\",\"before\":null,\"after\":{\"check_new_row\":true,\"create_perm\":true,\"data_type\":\"RecordRule\",\"delete_perm\":true,\"groups\":[\"readers\"],\"identifier\":\"theirs\",\"model\":\"doc\",\"read_perm\":true,\"rule\":\"Q(id=user.doc)\",\"tenant\":\"bolt\",\"write_perm\":true}}');
INSERT INTO `rowguard_audit` VALUES (29,'2040-01-01 00:00:00.000000','1','2','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":1,\"tenant\":2,\"kind\":\"policy_changed\",\"record\":\"User `zoë`\",\"action\":\"created\",\"before\":null,\"after\":{\"active\":true,\"attributes\":{\"doc\":4},\"data_access\":[{\"group\":\"readers\",\"valid_until\":\"2040-02-01T00:00:00Z\"}],\"data_type\":\"User\",\"id\":4,\"identifier\":\"zoë\",\"level\":\"admin\",\"tenant\":\"bolt\"}}');
INSERT INTO `rowguard_audit` VALUES (30,'2040-01-01 00:00:00.000000','2','1','policy_changed','{\"time\":\"2040-01-01T00:00:00Z\",\"actor\":2,\"tenant\":1,\"kind\":\"policy_changed\",\"record\":\"Invite `99bbeedea689b25c9d81bd564307b304`\",\"action\":\"created\",\"before\":null,\"after\":{\"created_at\":\"2040-01-01T00:00:00Z\",\"email\":\"guest@example.com\",\"expires_at\":\"2041-01-01T00:00:00Z\",\"id\":\"99bbeedea689b25c9d81bd564307b304\",\"inviter\":2,\"permissions\":[{\"flags\":[\"can_read\"],\"project_id\":1}],\"role\":\"guest\",\"status\":\"pending\"}}');
CREATE TABLE `rowguard_invite` (
  `id` varbinary(128) NOT NULL,
  `token_hash` varbinary(128) NOT NULL,
  `email` varbinary(512) NOT NULL,
  `role` varbinary(512) NOT NULL,
  `inviter` varbinary(512) DEFAULT NULL,
  `inviter_stored` tinyint(1) NOT NULL,
  `tenant` varbinary(512) DEFAULT NULL,
  `created_at` datetime(6) NOT NULL,
  `expires_at` datetime(6) NOT NULL,
  `accepted_at` datetime(6) DEFAULT NULL,
  `accepted_by` varbinary(512) DEFAULT NULL,
  `revoked_at` datetime(6) DEFAULT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `rowguard_invite_by_token_hash` (`token_hash`),
  KEY `rowguard_invite_by_inviter` (`inviter`),
  KEY `rowguard_invite_by_tenant` (`tenant`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_invite` VALUES ('99bbeedea689b25c9d81bd564307b304','1492bc613e994965f78de51c23682a76c062519e6f5131ab75598fec44ee46f1','guest@example.com','guest','2',1,'1','2040-01-01 00:00:00.000000','2041-01-01 00:00:00.000000',NULL,NULL,NULL);
CREATE TABLE `rowguard_invite_project` (
  `model` varbinary(512) NOT NULL,
  `row_key` varbinary(512) NOT NULL,
  `invite_id` varbinary(512) NOT NULL,
  `row_int` bigint(20) DEFAULT NULL,
  `row_uuid` binary(16) DEFAULT NULL,
  `can_create` tinyint(1) NOT NULL,
  `can_read` tinyint(1) NOT NULL,
  `can_update` tinyint(1) NOT NULL,
  `can_delete` tinyint(1) NOT NULL,
  `can_read_documents` tinyint(1) NOT NULL,
  `can_read_personal_info` tinyint(1) NOT NULL,
  `can_invite_members` tinyint(1) NOT NULL,
  PRIMARY KEY (`model`,`row_key`,`invite_id`),
  KEY `rowguard_invite_project_by_row_int` (`row_int`,`model`,`invite_id`),
  KEY `rowguard_invite_project_by_row_uuid` (`row_uuid`,`model`,`invite_id`),
  KEY `rowguard_invite_project_by_subject_key` (`invite_id`,`model`,`row_key`),
  KEY `rowguard_invite_project_by_subject_int` (`invite_id`,`model`,`row_int`),
  KEY `rowguard_invite_project_by_subject_uuid` (`invite_id`,`model`,`row_uuid`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_invite_project` VALUES ('project','1','99bbeedea689b25c9d81bd564307b304',1,NULL,0,1,0,0,0,0,0);
CREATE TABLE `rowguard_migrations` (
  `version` varchar(255) NOT NULL,
  `applied_at` bigint(20) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `rowguard_migrations` VALUES ('rowguard_m20261220_000001_create_tables',1797857161);
CREATE TABLE `rowguard_project_member` (
  `model` varbinary(512) NOT NULL,
  `row_key` varbinary(512) NOT NULL,
  `user_id` varbinary(512) NOT NULL,
  `row_int` bigint(20) DEFAULT NULL,
  `row_uuid` binary(16) DEFAULT NULL,
  `can_create` tinyint(1) NOT NULL,
  `can_read` tinyint(1) NOT NULL,
  `can_update` tinyint(1) NOT NULL,
  `can_delete` tinyint(1) NOT NULL,
  `can_read_documents` tinyint(1) NOT NULL,
  `can_read_personal_info` tinyint(1) NOT NULL,
  `can_invite_members` tinyint(1) NOT NULL,
  `origin` varbinary(128) NOT NULL,
  PRIMARY KEY (`model`,`row_key`,`user_id`),
  KEY `rowguard_project_member_by_row_int` (`row_int`,`model`,`user_id`),
  KEY `rowguard_project_member_by_row_uuid` (`row_uuid`,`model`,`user_id`),
  KEY `rowguard_project_member_by_subject_key` (`user_id`,`model`,`row_key`),
  KEY `rowguard_project_member_by_subject_int` (`user_id`,`model`,`row_int`),
  KEY `rowguard_project_member_by_subject_uuid` (`user_id`,`model`,`row_uuid`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_project_member` VALUES ('project','1','2',1,NULL,0,1,1,0,0,0,1,'file');
CREATE TABLE `rowguard_record` (
  `kind` varbinary(128) NOT NULL,
  `tenant` varbinary(512) NOT NULL,
  `identifier` varbinary(512) NOT NULL,
  `body` longtext DEFAULT NULL,
  `origin` varbinary(128) NOT NULL,
  `revision` bigint(20) NOT NULL,
  `file_digest` varbinary(128) DEFAULT NULL,
  `edited` tinyint(1) NOT NULL,
  PRIMARY KEY (`kind`,`tenant`,`identifier`),
  KEY `rowguard_record_by_revision` (`revision`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_record` VALUES ('AccessGroupTemplate','','viewer','{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"AccessGroupTemplate\",\"identifier\":\"viewer\",\"name\":\"Viewer\"}','file',1,'cd8021e75354ac5dd547b5264a25cb64166a3f1bb330d9616be6ea4129bd42fa',0);
INSERT INTO `rowguard_record` VALUES ('AccessGroupTemplate','acme','viewer','{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"AccessGroupTemplate\",\"identifier\":\"viewer\",\"name\":\"Viewer\",\"tenant\":\"acme\"}','runtime',1,NULL,1);
INSERT INTO `rowguard_record` VALUES ('AccessGroupTemplate','bolt','viewer','{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"AccessGroupTemplate\",\"identifier\":\"viewer\",\"name\":\"Viewer\",\"tenant\":\"bolt\"}','runtime',4,NULL,1);
INSERT INTO `rowguard_record` VALUES ('Feature','','export','{\"data_type\":\"Feature\",\"depends_on\":[\"doc.view\"],\"identifier\":\"export\"}','file',1,'e7b19bfd72368a9ec3bc0017338ee73007b728a61c7f3dfd17e4a09920d5661c',0);
INSERT INTO `rowguard_record` VALUES ('FieldLock','','posted','{\"data_type\":\"FieldLock\",\"fields\":[\"status\"],\"identifier\":\"posted\",\"model\":\"doc\",\"when\":\"Q(status=\\\"posted\\\")\"}','file',1,'8cdd190d4daeb13143b9d662fa298c69e825623a7e4c4b03d340b0f385769a55',0);
INSERT INTO `rowguard_record` VALUES ('Group','','staff','{\"data_type\":\"Group\",\"features\":[\"export\"],\"identifier\":\"staff\",\"implied_groups\":[\"core_internal\"],\"tag_scopes\":[\"west/*\"]}','file',1,'d5c6d6cbb72b0e7b59862717c909d62feb65fcd61dd2f444639a3267afc3498d',0);
INSERT INTO `rowguard_record` VALUES ('Group','bolt','readers','{\"access_rights\":{\"doc\":{\"methods\":[\"GET\"]}},\"data_type\":\"Group\",\"features\":[],\"identifier\":\"readers\",\"template\":\"viewer\",\"template_name\":\"Viewer\",\"tenant\":\"bolt\"}','runtime',6,NULL,1);
INSERT INTO `rowguard_record` VALUES ('Model','','doc','{\"access\":[\"groups\",\"levels\"],\"data_type\":\"Model\",\"model\":\"doc\",\"shareable\":true,\"taggable\":true,\"tenant_field\":\"tenant_id\"}','file',1,'82e2e7b06b491e38bb87342b9ec332fa2b460ec89690489ac905440e5cc8bd8e',0);
INSERT INTO `rowguard_record` VALUES ('Model','','project','{\"access\":[\"projects\"],\"data_type\":\"Model\",\"model\":\"project\",\"project_field\":\"id\"}','file',1,'ba057154ab0b12f0879d65c919c9f31f5f809a223dabde0f8b54dfbab3afa6f1',0);
INSERT INTO `rowguard_record` VALUES ('ModelAccess','','edit','{\"create_perm\":false,\"data_type\":\"ModelAccess\",\"delete_perm\":false,\"group\":\"staff\",\"identifier\":\"edit\",\"model\":\"doc\",\"name\":\"Edit\",\"read_perm\":false,\"write_perm\":true}','file',1,'9cc09bfb7fc5589c6c0e2637ed911c60ff9ac28bf558f47a158841d156933022',0);
INSERT INTO `rowguard_record` VALUES ('RecordRule','','live','{\"check_new_row\":true,\"create_perm\":true,\"data_type\":\"RecordRule\",\"delete_perm\":true,\"identifier\":\"live\",\"message\":\"It is gone\",\"model\":\"doc\",\"read_perm\":true,\"rule\":\"~Q(status=\\\"gone\\\")\",\"write_perm\":true}','file',1,'e939b6a0ddde91b5b26a3886d34b54deb7efe9b6a4737a3ae3725e3408841e0f',0);
INSERT INTO `rowguard_record` VALUES ('RecordRule','bolt','theirs','{\"check_new_row\":true,\"create_perm\":true,\"data_type\":\"RecordRule\",\"delete_perm\":true,\"groups\":[\"readers\"],\"identifier\":\"theirs\",\"model\":\"doc\",\"read_perm\":true,\"rule\":\"Q(id=user.doc)\",\"tenant\":\"bolt\",\"write_perm\":true}','runtime',7,NULL,1);
INSERT INTO `rowguard_record` VALUES ('Role','','editor','{\"can_create\":false,\"can_delete\":false,\"can_invite_members\":true,\"can_read\":true,\"can_read_documents\":false,\"can_read_personal_info\":false,\"can_update\":true,\"data_type\":\"Role\",\"identifier\":\"editor\"}','file',1,'58b8391b65c10f31799a2c00bd6ddd3405cd22dab1b269171b4eef8df93cff5b',0);
INSERT INTO `rowguard_record` VALUES ('Tag','','coast','{\"data_type\":\"Tag\",\"identifier\":\"coast\",\"parent\":\"west\"}','file',1,'fa60fd1e5c07798d461475c319040c8b503703e8463b4316b6b21e05882c6805',0);
INSERT INTO `rowguard_record` VALUES ('Tag','','revoked',NULL,'file',2,'6089ba6ac3c7ce12965d49301c1ebbad60eb18811fa15e6767aaadb9d3408067',1);
INSERT INTO `rowguard_record` VALUES ('Tag','','west','{\"data_type\":\"Tag\",\"identifier\":\"west\"}','file',1,'c422d82ec52029d549d14b26d64d07152b23d5accd8b26c409a00d6bc275f13e',0);
INSERT INTO `rowguard_record` VALUES ('Tag','bolt','west coast','{\"data_type\":\"Tag\",\"identifier\":\"west coast\",\"parent\":\"west\",\"tenant\":\"bolt\"}','runtime',5,NULL,1);
INSERT INTO `rowguard_record` VALUES ('Tenant','','acme','{\"data_type\":\"Tenant\",\"id\":1,\"identifier\":\"acme\",\"partner\":\"north\"}','file',1,'12c397b1d97127d1f643b363e2af7f6c0dc8f4d5a75ccc595e6cca1bed9ecfaf',0);
INSERT INTO `rowguard_record` VALUES ('Tenant','','bolt','{\"data_type\":\"Tenant\",\"id\":2,\"identifier\":\"bolt\"}','runtime',4,NULL,1);
INSERT INTO `rowguard_record` VALUES ('User','','ann','{\"active\":true,\"data_type\":\"User\",\"groups\":[\"staff\"],\"id\":2,\"identifier\":\"ann\",\"level\":\"admin\",\"role\":\"editor\",\"tenant\":\"acme\"}','file',1,'e2c4b8fdbbd486d58243ba0a44a5ddfad08ac3a8e0b27277b380d66ba828c833',0);
INSERT INTO `rowguard_record` VALUES ('User','','demoted','{\"active\":true,\"data_type\":\"User\",\"groups\":[\"staff\"],\"id\":3,\"identifier\":\"demoted\",\"tenant\":\"acme\"}','file',3,'1dbd3d6cb8ce8e498a50db7a3bf7ba3ecf1fc59059cc510cd9336e47b577e9dd',1);
INSERT INTO `rowguard_record` VALUES ('User','','root','{\"active\":true,\"data_type\":\"User\",\"id\":1,\"identifier\":\"root\",\"level\":\"superuser\",\"tier\":\"system\"}','file',1,'4b9c34e3f9ec331268eea4de5b3b23a444ee2b6d4617cc84b049b4ed00469840',0);
INSERT INTO `rowguard_record` VALUES ('User','','zoë','{\"active\":true,\"attributes\":{\"doc\":4},\"data_access\":[{\"group\":\"readers\",\"valid_until\":\"2040-02-01T00:00:00Z\"}],\"data_type\":\"User\",\"id\":4,\"identifier\":\"zoë\",\"level\":\"admin\",\"tenant\":\"bolt\"}','runtime',8,NULL,1);
CREATE TABLE `rowguard_row_share` (
  `model` varbinary(512) NOT NULL,
  `row_key` varbinary(512) NOT NULL,
  `grantee` varbinary(512) NOT NULL,
  `row_int` bigint(20) DEFAULT NULL,
  `row_uuid` binary(16) DEFAULT NULL,
  `access` varbinary(128) NOT NULL,
  `origin` varbinary(128) NOT NULL,
  PRIMARY KEY (`model`,`row_key`,`grantee`),
  KEY `rowguard_row_share_by_row_int` (`row_int`,`model`,`grantee`),
  KEY `rowguard_row_share_by_row_uuid` (`row_uuid`,`model`,`grantee`),
  KEY `rowguard_row_share_by_subject_key` (`grantee`,`model`,`row_key`),
  KEY `rowguard_row_share_by_subject_int` (`grantee`,`model`,`row_int`),
  KEY `rowguard_row_share_by_subject_uuid` (`grantee`,`model`,`row_uuid`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_row_share` VALUES ('doc','1','user:3',1,NULL,'view','file');
CREATE TABLE `rowguard_row_tag` (
  `model` varbinary(512) NOT NULL,
  `row_key` varbinary(512) NOT NULL,
  `tag` varbinary(512) NOT NULL,
  `row_int` bigint(20) DEFAULT NULL,
  `row_uuid` binary(16) DEFAULT NULL,
  `origin` varbinary(128) NOT NULL,
  PRIMARY KEY (`model`,`row_key`,`tag`),
  KEY `rowguard_row_tag_by_row_int` (`row_int`,`model`,`tag`),
  KEY `rowguard_row_tag_by_row_uuid` (`row_uuid`,`model`,`tag`),
  KEY `rowguard_row_tag_by_subject_key` (`tag`,`model`,`row_key`),
  KEY `rowguard_row_tag_by_subject_int` (`tag`,`model`,`row_int`),
  KEY `rowguard_row_tag_by_subject_uuid` (`tag`,`model`,`row_uuid`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_row_tag` VALUES ('doc','1',':coast',1,NULL,'file');
INSERT INTO `rowguard_row_tag` VALUES ('doc','2',':west',2,NULL,'file');
CREATE TABLE `rowguard_state` (
  `id` int(11) NOT NULL,
  `format` int(11) NOT NULL,
  `epoch` bigint(20) NOT NULL,
  `revision` bigint(20) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_state` VALUES (1,1,-3282990466691701494,8);
CREATE TABLE `rowguard_synced_link` (
  `link` varbinary(128) NOT NULL,
  `model` varbinary(512) NOT NULL,
  `row_key` varbinary(512) NOT NULL,
  `subject` varbinary(512) NOT NULL,
  `terms` varbinary(128) NOT NULL,
  `file_digest` varbinary(128) NOT NULL,
  `origin` varbinary(128) NOT NULL,
  PRIMARY KEY (`link`,`model`,`row_key`,`subject`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `rowguard_synced_link` VALUES ('rowguard_project_member','project','1','2','can_read can_update can_invite_members','5770fe813c20c1182e0a04bb28079b2a9e3abcd9ba645526a46eef6a363e9ac8','file');
INSERT INTO `rowguard_synced_link` VALUES ('rowguard_row_share','doc','1','user:3','view','26b1b25a51e693f5ebb7c68278206f977873ef5bd9637d51590ba957c4afca4c','file');
INSERT INTO `rowguard_synced_link` VALUES ('rowguard_row_tag','doc','1',':coast','','12ae32cb1ec02d01eda3581b127c1fee3b0dc53572ed6baf239721a03d82e126','file');
INSERT INTO `rowguard_synced_link` VALUES ('rowguard_row_tag','doc','2',':west','','12ae32cb1ec02d01eda3581b127c1fee3b0dc53572ed6baf239721a03d82e126','file');
