//! The built-in functions and operators that read no table and change nothing.
//!
//! The lists are by dialect, because a name that is not built into a database may be an
//! application's own function there, and that can read anything.

use crate::schema::Dialect;

const EVERYWHERE: &str = "\
    abs acos asin atan atan2 avg ceil ceiling coalesce concat concat_ws cos count cume_dist \
    current_date current_time current_timestamp date degrees dense_rank exp first_value floor \
    format lag last_value lead length ln log log10 lower ltrim max min mod nth_value ntile \
    nullif octet_length percent_rank pi pow power radians rank replace round row_number rtrim \
    sign sin sqrt substr substring sum tan trim upper";

const SERVERS: &str = "\
    ascii bit_and bit_length bit_or bit_xor char_length character_length cot greatest least \
    left localtime localtimestamp lpad md5 now percentile_cont percentile_disc position \
    regexp_instr regexp_replace regexp_substr repeat reverse right rpad stddev stddev_pop \
    stddev_samp var_pop var_samp variance";

const POSTGRES: &str = "\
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

const MYSQL: &str = "\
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

const SQLITE: &str = "\
    char datetime glob group_concat hex if ifnull iif instr json json_array json_array_length \
    json_extract json_group_array json_group_object json_insert json_object json_patch \
    json_quote json_remove json_replace json_set json_type json_valid jsonb julianday like \
    likelihood likely log2 printf quote random randomblob strftime string_agg time timediff \
    total trunc typeof unhex unicode unixepoch unlikely zeroblob";

const POSTGRES_SETS: &str = "\
    generate_series generate_subscripts json_array_elements json_array_elements_text json_each \
    json_each_text json_object_keys jsonb_array_elements jsonb_array_elements_text jsonb_each \
    jsonb_each_text jsonb_object_keys jsonb_path_query regexp_matches regexp_split_to_table \
    string_to_table unnest";

const SQLITE_SETS: &str = "json_each json_tree";

/// These give the same value whenever they are given the same arguments.
const REPEATABLE: &str = "abs ceil char_length coalesce concat floor ifnull length lower ltrim \
    nullif replace round rtrim substr upper values";

/// Those of `pg_trgm`, `pgvector` and the JSON types that sqlparser has no name for.
const POSTGRES_OPERATORS: &str = "<% <<% %> %>> <-> <<-> <->> <<<-> <->>> <#> <=> <+> -|- <<= >>=";

/// Whether the function with this lower-case name may be called in an expression.
pub(in crate::sql) fn is_pure(name: &str, dialect: Dialect) -> bool {
    let lists: &[&str] = match dialect {
        Dialect::Postgres => &[EVERYWHERE, SERVERS, POSTGRES, POSTGRES_SETS],
        Dialect::MariaDb | Dialect::MySql => &[EVERYWHERE, SERVERS, MYSQL],
        Dialect::Sqlite => &[EVERYWHERE, SQLITE],
    };
    lists.iter().any(|list| holds(list, name))
}

/// Whether it may stand in `FROM`.
pub(in crate::sql) fn is_pure_set(name: &str, dialect: Dialect) -> bool {
    match dialect {
        Dialect::Postgres => holds(POSTGRES_SETS, name),
        Dialect::Sqlite => holds(SQLITE_SETS, name),
        Dialect::MariaDb | Dialect::MySql => false,
    }
}

pub(in crate::sql) fn is_repeatable(name: &str) -> bool {
    holds(REPEATABLE, name)
}

pub(in crate::sql) fn is_pure_operator(symbol: &str, dialect: Dialect) -> bool {
    dialect == Dialect::Postgres && holds(POSTGRES_OPERATORS, symbol)
}

fn holds(list: &str, name: &str) -> bool {
    list.split(' ').any(|each| each == name)
}
