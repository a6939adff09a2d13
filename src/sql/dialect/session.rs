//! What a database has beside its tables: its catalogs, and the settings that are safe to change.

use super::functions::holds;

/// Whether a name is of some kind.
type Test = fn(&str) -> bool;

/// What elevated code may read. Each list has spaces between its words, which are in lower case.
pub(in crate::sql) struct Catalogs {
    /// By namespace, the tables that describe the schema. Others hold values from tables, licensed ones
    /// and rowguard's own among them, the text of statements, or passwords.
    tables: &'static [(&'static str, &'static [&'static str])],
    /// The namespace that a bare name is looked for in.
    bare: Option<&'static str>,
    /// The functions that describe the schema.
    functions: &'static str,
}

const STANDARD: &str = "applicable_roles character_sets check_constraints \
    collation_character_set_applicability collations column_privileges columns enabled_roles \
    key_column_usage parameters referential_constraints routines schemata sequences \
    table_constraints table_privileges tables triggers views";

const POSTGRES_INFORMATION: &str = "attributes column_domain_usage column_udt_usage \
    constraint_column_usage constraint_table_usage domain_constraints domains element_types \
    foreign_tables role_column_grants role_table_grants routine_privileges \
    triggered_update_columns usage_privileges user_defined_types view_column_usage view_table_usage";

const POSTGRES_CATALOG: &str = "pg_aggregate pg_am pg_amop pg_amproc pg_attrdef pg_attribute \
    pg_auth_members pg_available_extensions pg_cast pg_class pg_collation pg_constraint pg_database \
    pg_default_acl pg_depend pg_description pg_enum pg_event_trigger pg_extension pg_index \
    pg_indexes pg_inherits pg_language pg_locks pg_matviews pg_namespace pg_opclass pg_operator \
    pg_opfamily pg_partitioned_table pg_policies pg_policy pg_proc pg_publication \
    pg_publication_tables pg_range pg_rewrite pg_roles pg_rules pg_sequence pg_sequences \
    pg_shdescription pg_stat_all_indexes pg_stat_all_tables pg_stat_database pg_stat_user_indexes \
    pg_stat_user_tables pg_statio_user_indexes pg_statio_user_tables pg_tables pg_tablespace \
    pg_timezone_names pg_trigger pg_ts_config pg_ts_dict pg_type pg_views";

const MYSQL_INFORMATION: &str = "engines events geometry_columns key_period_usage keywords \
    partitions periods schema_privileges statistics user_privileges view_table_usage";

impl Catalogs {
    pub(super) const POSTGRES: Catalogs = Catalogs {
        tables: &[
            ("information_schema", &[STANDARD, POSTGRES_INFORMATION]),
            ("pg_catalog", &[POSTGRES_CATALOG]),
        ],
        bare: Some("pg_catalog"),
        functions: "col_description current_setting format_type has_column_privilege \
            has_schema_privilege has_table_privilege obj_description pg_database_size \
            pg_get_constraintdef pg_get_expr pg_get_functiondef pg_get_indexdef \
            pg_get_serial_sequence pg_get_triggerdef pg_get_userbyid pg_get_viewdef \
            pg_indexes_size pg_relation_size pg_table_is_visible pg_table_size \
            pg_total_relation_size pg_type_is_visible to_regclass to_regtype version",
    };

    pub(super) const MYSQL: Catalogs = Catalogs {
        tables: &[("information_schema", &[STANDARD, MYSQL_INFORMATION])],
        bare: None,
        functions: "version",
    };

    pub(super) const SQLITE: Catalogs = Catalogs {
        tables: &[("main", &["sqlite_master sqlite_schema sqlite_sequence pragma_table_list"])],
        bare: Some("main"),
        functions: "pragma_foreign_key_list pragma_index_info pragma_index_list \
            pragma_index_xinfo pragma_table_info pragma_table_list pragma_table_xinfo sqlite_version",
    };

    /// The namespace of the catalog that has this name, if one does.
    pub fn find(&self, namespace: Option<&str>, name: &str) -> Option<&'static str> {
        let (namespace, name) = (namespace.or(self.bare)?, name.to_ascii_lowercase());
        let (its, lists) =
            self.tables.iter().find(|(its, _)| its.eq_ignore_ascii_case(namespace))?;
        lists.iter().any(|list| holds(list, &name)).then_some(its)
    }

    pub fn has_function(&self, name: &str) -> bool {
        holds(self.functions, name)
    }
}

/// The settings that change neither what a text means, nor how a value is compared or written out,
/// nor which triggers and constraints run. rowguard has read all of those for good.
pub(in crate::sql) struct Settings {
    pub verb: &'static str,
    /// The words that can follow it. An empty one says that none need.
    pub scopes: &'static [&'static str],
    /// What is sent before the name.
    pub form: &'static str,
    names: &'static str,
    families: Test,
}

impl Settings {
    pub(super) const POSTGRES: Settings = Settings {
        verb: "SET",
        scopes: &["LOCAL"],
        form: "SET LOCAL",
        names: "application_name client_min_messages deadlock_timeout effective_cache_size \
            effective_io_concurrency from_collapse_limit hash_mem_multiplier \
            idle_in_transaction_session_timeout jit join_collapse_limit lock_timeout \
            log_min_duration_statement max_parallel_workers_per_gather plan_cache_mode \
            statement_timeout synchronous_commit temp_file_limit transaction_timeout work_mem",
        // The planner's, and those with a dot, which are an application's or an extension's.
        families: |name| {
            name.starts_with("enable_")
                || name.ends_with("_cost")
                || name.contains('.') && !name.starts_with("rowguard")
        },
    };

    pub(super) const MYSQL: Settings = Settings {
        verb: "SET",
        scopes: &["SESSION", "LOCAL", ""],
        form: "SET SESSION",
        names: "idle_transaction_timeout innodb_lock_wait_timeout lock_wait_timeout \
            long_query_time max_execution_time max_statement_time sort_buffer_size",
        families: |_| false,
    };

    pub(super) const SQLITE: Settings = Settings {
        verb: "PRAGMA",
        scopes: &[""],
        form: "PRAGMA",
        names: "busy_timeout cache_size",
        families: |_| false,
    };

    pub fn is_harmless(&self, name: &str) -> bool {
        holds(self.names, name) || (self.families)(name)
    }

    /// An application that runs on several databases names the settings of all.
    pub fn is_harmless_somewhere(name: &str) -> bool {
        [Settings::POSTGRES, Settings::MYSQL, Settings::SQLITE]
            .iter()
            .any(|it| it.is_harmless(name))
    }
}
