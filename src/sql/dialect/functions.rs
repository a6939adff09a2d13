//! The built-in functions and operators that read no table and change nothing.
//!
//! The lists are by dialect, because a name that is not built into a database may be an
//! application's own function there, and that can read anything.

pub(super) const EVERYWHERE: &str = "\
    abs acos asin atan atan2 avg ceil ceiling coalesce concat concat_ws cos count cume_dist \
    current_date current_time current_timestamp date degrees dense_rank exp first_value floor \
    format lag last_value lead length ln log log10 lower ltrim max min mod nth_value ntile \
    nullif octet_length percent_rank pi pow power radians rank replace round row_number rtrim \
    sign sin sqrt substr substring sum tan trim upper";

pub(super) const SERVERS: &str = "\
    ascii bit_and bit_length bit_or bit_xor char_length character_length cot greatest least \
    left localtime localtimestamp lpad md5 now percentile_cont percentile_disc position \
    regexp_instr regexp_replace regexp_substr repeat reverse right rpad stddev stddev_pop \
    stddev_samp var_pop var_samp variance";

pub(super) const POSTGRES: &str = "\
    age all any array array_agg array_append array_cat array_dims array_length array_lower \
    array_ndims array_position array_positions array_prepend array_remove array_replace \
    array_to_json array_to_string array_upper bool_and bool_or btrim cardinality cbrt chr \
    clock_timestamp convert_from convert_to corr covar_pop covar_samp date_bin date_part \
    date_trunc daterange decode div encode enum_range every gcd gen_random_uuid grouping host \
    initcap int4range int8range isempty isfinite json_agg json_array_length json_build_array \
    json_build_object json_extract_path json_extract_path_text json_object json_object_agg \
    json_strip_nulls json_typeof jsonb_agg jsonb_array_length jsonb_build_array \
    jsonb_build_object jsonb_exists jsonb_exists_all jsonb_exists_any jsonb_extract_path \
    jsonb_extract_path_text jsonb_insert jsonb_object jsonb_object_agg jsonb_path_exists \
    jsonb_path_match jsonb_path_query_array jsonb_path_query_first jsonb_pretty jsonb_set \
    jsonb_strip_nulls jsonb_typeof justify_days justify_hours justify_interval lcm make_date \
    make_interval make_time make_timestamp make_timestamptz mode num_nonnulls num_nulls \
    numrange phraseto_tsquery plainto_tsquery quote_ident quote_literal random regexp_count \
    regexp_like regexp_match regexp_split_to_array row row_to_json setweight sha224 sha256 \
    sha384 sha512 some split_part starts_with statement_timestamp string_agg string_to_array \
    strpos timezone to_char to_date to_hex to_json to_jsonb to_number to_timestamp to_tsquery \
    to_tsvector transaction_timestamp translate trunc ts_headline ts_rank ts_rank_cd tsrange \
    tstzrange websearch_to_tsquery width_bucket";

pub(super) const MYSQL: &str = "\
    adddate addtime bin binary bit_count char conv convert_tz crc32 curdate curtime date_add \
    date_format date_sub datediff day dayname dayofmonth dayofweek dayofyear elt field \
    find_in_set from_base64 from_days from_unixtime group_concat hex hour if ifnull inet_aton \
    inet_ntoa insert instr isnull json_array json_array_append json_array_insert json_arrayagg \
    json_contains json_contains_path json_depth json_extract json_insert json_keys json_length \
    json_merge_patch json_merge_preserve json_object json_objectagg json_overlaps json_quote \
    json_remove json_replace json_search json_set json_type json_unquote json_valid json_value \
    last_day lcase locate log2 makedate maketime microsecond mid minute month monthname ord \
    quarter quote rand row sec_to_time second sha1 sha2 soundex space std str_to_date strcmp \
    subdate substring_index subtime sysdate time time_format time_to_sec timediff timestamp \
    timestampadd timestampdiff to_base64 to_days truncate ucase unhex unix_timestamp utc_date \
    utc_time utc_timestamp uuid values week weekday weekofyear year yearweek";

pub(super) const SQLITE: &str = "\
    char datetime glob group_concat hex if ifnull iif instr json json_array json_array_length \
    json_extract json_group_array json_group_object json_insert json_object json_patch \
    json_quote json_remove json_replace json_set json_type json_valid jsonb julianday like \
    likelihood likely log2 printf quote random randomblob strftime string_agg time timediff \
    total trunc typeof unhex unicode unixepoch unlikely zeroblob";

/// These give the same value whenever they are given the same arguments.
const REPEATABLE: &str = "abs ceil char_length coalesce concat floor ifnull length lower ltrim \
    nullif replace round rtrim substr upper values";

const AGGREGATES: &str = "avg bit_and bit_or bit_xor count group_concat json_arrayagg \
    json_objectagg max min std stddev stddev_pop stddev_samp sum var_pop var_samp variance";

/// A database's own words. Each list has spaces between its words, which are in lower case.
pub(in crate::sql) struct Vocabulary {
    pub(super) functions: &'static [&'static str],
    /// The functions that may stand in `FROM`, and the columns that they give.
    pub(super) set_functions: &'static [(&'static str, SetColumns)],
    /// Those that sqlparser has no name for.
    pub(super) operators: &'static str,
    /// Values that sqlparser takes for columns.
    pub(super) keywords: &'static str,
    /// Functions with a keyword among their arguments, and its position.
    pub(super) keyword_arguments: &'static [(&'static str, usize)],
    /// What a built-in function's name may start with.
    pub builtin_prefix: &'static str,
    /// What a parameter may start with.
    pub placeholders: &'static [char],
    /// A longer name is cut short without an error.
    pub longest_name: usize,
    /// What the columns of `VALUES` are called, with the first one's number. With `None` they are
    /// named as the items of a select are.
    pub values_columns: Option<(&'static str, usize)>,
}

/// The columns of a function in `FROM`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum SetColumns {
    /// Those that `*` lists, and then those that it does not.
    Named(&'static str, &'static str),
    /// One, which takes the name of the function or of its alias.
    Scalar,
    /// As `Scalar`, or else the fields of a composite type.
    Elements,
}

impl Vocabulary {
    /// Whether the function may be called in an expression.
    pub fn is_pure(&self, name: &str) -> bool {
        self.functions.iter().any(|list| holds(list, name)) || self.set_columns(name).is_some()
    }

    pub fn set_columns(&self, name: &str) -> Option<SetColumns> {
        self.set_functions.iter().find(|(list, _)| holds(list, name)).map(|(_, columns)| *columns)
    }

    pub fn is_repeatable(&self, name: &str) -> bool {
        holds(REPEATABLE, name)
    }

    /// It knows those of the databases whose `HAVING` treats an aggregate's names apart.
    pub fn is_aggregate(&self, name: &str) -> bool {
        holds(AGGREGATES, name)
    }

    pub fn is_pure_operator(&self, symbol: &str) -> bool {
        holds(self.operators, symbol)
    }

    pub fn is_keyword(&self, word: &str) -> bool {
        self.keywords.split(' ').any(|each| each.eq_ignore_ascii_case(word))
    }

    pub fn takes_keyword(&self, function: &str, position: usize) -> bool {
        self.keyword_arguments.iter().any(|(name, at)| *name == function && *at == position)
    }
}

fn holds(list: &str, name: &str) -> bool {
    !name.is_empty() && list.split(' ').any(|each| each == name)
}
