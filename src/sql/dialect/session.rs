//! What a database has beside its tables: its catalogs, and the settings that are safe to change.

use super::functions::holds;

/// Whether a name is of some kind.
type Test = fn(&str) -> bool;

/// What elevated code may read. Each list has spaces between its words, which are in lower case.
pub(in crate::sql) struct Catalogs {
    /// Every table in these is one.
    namespaces: &'static [&'static str],
    /// The namespace in which a bare name is one, and whether a name is.
    bare: Option<(&'static str, Test)>,
    /// The functions that describe the schema.
    functions: &'static str,
}

impl Catalogs {
    pub(super) const POSTGRES: Catalogs = Catalogs {
        namespaces: &["information_schema", "pg_catalog"],
        bare: Some(("pg_catalog", |name| name.starts_with("pg_"))),
        functions: "col_description current_setting format_type has_column_privilege \
            has_schema_privilege has_table_privilege obj_description pg_database_size \
            pg_get_constraintdef pg_get_expr pg_get_functiondef pg_get_indexdef \
            pg_get_serial_sequence pg_get_triggerdef pg_get_userbyid pg_get_viewdef \
            pg_indexes_size pg_relation_size pg_table_is_visible pg_table_size \
            pg_total_relation_size pg_type_is_visible to_regclass to_regtype version",
    };

    pub(super) const MYSQL: Catalogs =
        Catalogs { namespaces: &["information_schema"], bare: None, functions: "version" };

    pub(super) const SQLITE: Catalogs = Catalogs {
        namespaces: &[],
        bare: Some(("main", |name| {
            holds("sqlite_master sqlite_schema sqlite_sequence pragma_table_list", name)
        })),
        functions: "pragma_foreign_key_list pragma_index_info pragma_index_list \
            pragma_index_xinfo pragma_table_info pragma_table_list pragma_table_xinfo sqlite_version",
    };

    /// The namespace of the catalog that has this name, if one does.
    pub fn find(&self, namespace: Option<&str>, name: &str) -> Option<&'static str> {
        // These hold values from tables, licensed ones and rowguard's own among them, or passwords.
        const CLOSED: [&str; 8] = [
            "pg_stats",
            "pg_statistic",
            "pg_largeobject",
            "pg_authid",
            "pg_shadow",
            "column_statistics",
            "innodb_ft_",
            "innodb_locks",
        ];
        let name = name.to_ascii_lowercase();
        if CLOSED.iter().any(|start| name.starts_with(start)) {
            return None;
        }
        let is_given = |its: &&str| namespace.is_some_and(|given| given.eq_ignore_ascii_case(its));
        let bare =
            self.bare.filter(|(its, has)| (namespace.is_none() || is_given(its)) && has(&name));
        self.namespaces.iter().copied().find(is_given).or(bare.map(|(its, _)| its))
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
