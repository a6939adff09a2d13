//! The functions and operators that read no table and change nothing.
//!
//! The lists are by dialect, because a name that is not built into a database may be an
//! application's own function there, and that can read anything.

use super::{Catalogs, Settings};
use crate::schema::{Origin, Routine, Routines};

/// Those of PostgreSQL that the catalog does not call immutable, for they depend on a setting, the
/// clock or chance.
pub(super) const POSTGRES: &str = "\
    age array_sample array_shuffle array_sort array_to_json array_to_string clock_timestamp \
    concat concat_ws convert convert_from convert_to current_database current_schema \
    current_schemas current_user session_user date date_add date_part date_subtract date_trunc enum_first enum_last \
    enum_range extract format gen_random_uuid generate_series get_current_ts_config \
    getdatabaseencoding json_agg json_agg_strict json_build_array json_build_object \
    json_object_agg json_object_agg_strict json_object_agg_unique json_object_agg_unique_strict \
    json_populate_record json_populate_recordset json_to_record json_to_recordset \
    json_to_tsvector jsonb_agg jsonb_agg_strict jsonb_build_array jsonb_build_object \
    jsonb_path_exists_tz jsonb_path_match_tz jsonb_path_query_array_tz jsonb_path_query_first_tz \
    jsonb_path_query_tz jsonb_populate_record jsonb_populate_record_valid \
    jsonb_populate_recordset jsonb_to_record jsonb_to_recordset jsonb_to_tsvector length \
    make_timestamptz money now overlaps pg_client_encoding pg_collation_for pg_column_size \
    pg_input_error_info pg_input_is_valid pg_typeof phraseto_tsquery plainto_tsquery \
    quote_literal quote_nullable random random_normal row_to_json statement_timestamp timeofday \
    timestamptz timetz timezone to_char to_date to_json to_jsonb to_number to_timestamp \
    to_tsquery to_tsvector transaction_timestamp ts_debug ts_headline ts_parse ts_token_type \
    uuidv4 uuidv7 websearch_to_tsquery xml xml_is_well_formed";

/// The same for its extensions.
pub(super) const POSTGRES_EXTENSIONS: &str = "\
    gen_random_bytes gen_salt pgp_pub_encrypt pgp_pub_encrypt_bytea pgp_sym_encrypt \
    pgp_sym_encrypt_bytea show_limit similarity_op st_asgeojson st_clusterkmeans \
    st_generatepoints st_symmetricdifference strict_word_similarity_commutator_op \
    strict_word_similarity_op unaccent uuid_generate_v1 uuid_generate_v1mc uuid_generate_v4 \
    word_similarity_commutator_op word_similarity_op";

/// What PostgreSQL's grammar has in the form of a call, with the version that brought it.
pub(super) const POSTGRES_GRAMMAR: &[(u32, &str)] = &[
    (
        0,
        "all any array coalesce current_catalog current_date current_time current_timestamp current_user \
        greatest grouping least localtime localtimestamp nullif row session_user some user xmlconcat",
    ),
    (16, "json_array json_arrayagg"),
    (17, "json_exists json_query json_scalar json_serialize json_value"),
];

/// What MariaDB and MySQL share.
pub(super) const MYSQL_FAMILY: &str = "\
    abs acos adddate addtime aes_decrypt aes_encrypt ascii asin atan atan2 avg bin binary \
    bit_and bit_count bit_length bit_or bit_xor ceil ceiling char char_length character_length \
    charset coalesce coercibility collation compress concat concat_ws conv convert_tz cos cot \
    count crc32 cume_dist curdate current_date current_time current_timestamp current_user \
    curtime database date date_add date_format date_sub datediff day dayname dayofmonth \
    dayofweek dayofyear degrees dense_rank elt exp export_set extractvalue field find_in_set \
    first_value floor format format_bytes format_pico_time from_base64 from_days from_unixtime \
    geometrycollection get_format greatest group_concat hex hour if ifnull inet6_aton inet6_ntoa \
    inet_aton inet_ntoa insert instr is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6 isnull \
    json_array json_array_append json_array_insert json_arrayagg json_contains \
    json_contains_path json_depth json_extract json_insert json_keys json_length json_merge \
    json_merge_patch json_merge_preserve json_object json_objectagg json_overlaps json_pretty \
    json_quote json_remove json_replace json_search json_set json_type json_unquote json_valid \
    json_value lag last_day last_value lcase lead least left length linestring ln localtime \
    localtimestamp locate log log10 log2 lower lpad ltrim make_set makedate maketime max \
    mbrcontains mbrdisjoint mbrequals mbrintersects mbroverlaps mbrtouches mbrwithin md5 \
    microsecond mid min minute mod month monthname multilinestring multipoint multipolygon \
    name_const now nth_value ntile nullif oct octet_length ord percent_rank percentile_cont \
    percentile_disc period_add period_diff pi point polygon position pow power quarter quote \
    radians rand random_bytes rank regexp_instr regexp_replace regexp_substr repeat replace \
    reverse right round row row_number rpad rtrim schema sec_to_time second session_user sha \
    sha1 sha2 sign sin soundex space sqrt st_area st_asbinary st_asgeojson st_astext st_aswkb \
    st_aswkt st_buffer st_centroid st_contains st_convexhull st_crosses st_difference \
    st_dimension st_disjoint st_distance st_distance_sphere st_endpoint st_envelope st_equals \
    st_exteriorring st_geomcollfromtext st_geomcollfromwkb st_geometrycollectionfromtext \
    st_geometrycollectionfromwkb st_geometryfromtext st_geometryfromwkb st_geometryn \
    st_geometrytype st_geomfromgeojson st_geomfromtext st_geomfromwkb st_interiorringn \
    st_intersection st_intersects st_isclosed st_isempty st_issimple st_length st_linefromtext \
    st_linefromwkb st_linestringfromtext st_linestringfromwkb st_mlinefromtext st_mlinefromwkb \
    st_mpointfromtext st_mpointfromwkb st_mpolyfromtext st_mpolyfromwkb \
    st_multilinestringfromtext st_multilinestringfromwkb st_multipointfromtext \
    st_multipointfromwkb st_multipolygonfromtext st_multipolygonfromwkb st_numgeometries \
    st_numinteriorrings st_numpoints st_overlaps st_pointfromtext st_pointfromwkb st_pointn \
    st_polyfromtext st_polyfromwkb st_polygonfromtext st_polygonfromwkb st_srid st_startpoint \
    st_symdifference st_touches st_union st_within st_x st_y std stddev stddev_pop stddev_samp \
    str_to_date strcmp subdate substr substring substring_index subtime sum sysdate system_user \
    tan time time_format time_to_sec timediff timestamp timestampadd timestampdiff to_base64 \
    to_days to_seconds trim truncate ucase uncompress uncompressed_length unhex unix_timestamp \
    updatexml upper user utc_date utc_time utc_timestamp uuid uuid_short values var_pop var_samp \
    variance week weekday weekofyear weight_string year yearweek";

pub(super) const MARIADB: &str = "\
    add_months area asbinary astext aswkb aswkt boundary buffer centroid chr column_add \
    column_check column_create column_delete column_exists column_json column_list \
    concat_operator_oracle contains convexhull crc32c crosses decode decode_oracle dimension \
    disjoint encode encrypt endpoint envelope equals exteriorring geometryfromtext \
    geometryfromwkb geometryn geometrytype geomfromtext geomfromwkb glength interiorringn \
    intersects isclosed isempty isring issimple json_array_intersect json_compact json_detailed \
    json_equals json_exists json_key_value json_loose json_normalize json_object_filter_keys \
    json_object_to_array json_query json_schema_valid kdf lengthb linefromtext lpad_oracle \
    ltrim_oracle mbrequal median months_between natural_sort_key numgeometries numinteriorrings \
    numpoints nvl nvl2 old_password password pointfromtext pointn pointonsurface polyfromtext \
    polygonfromtext replace_oracle rpad_oracle rtrim_oracle sformat srid st_boundary st_isring \
    st_pointonsurface st_relate startpoint substr_oracle sys_guid to_char to_date to_number \
    touches trunc uuid_v4 uuid_v7 vec_distance vec_distance_cosine vec_distance_euclidean \
    vec_fromtext vec_totext x y";

pub(super) const MYSQL: &str = "\
    any_value bin_to_uuid grouping is_uuid json_schema_valid json_storage_size regexp_like \
    st_isvalid st_latitude st_longitude st_simplify st_transform uuid_to_bin";

pub(super) const SQLITE: &str = "\
    abs acos acosh asin asinh atan atan2 atanh avg bm25 ceil ceiling char coalesce concat \
    concat_ws cos cosh count cume_dist current_date current_time current_timestamp date datetime \
    degrees dense_rank exp first_value floor format glob group_concat hex highlight if ifnull \
    iif instr json json_array json_array_length json_error_position json_extract \
    json_group_array json_group_object json_insert json_object json_patch json_pretty json_quote \
    json_remove json_replace json_set json_type json_valid jsonb jsonb_array jsonb_extract \
    jsonb_group_array jsonb_group_object jsonb_insert jsonb_object jsonb_patch jsonb_remove \
    jsonb_replace jsonb_set julianday lag last_value lead length like likelihood likely ln log \
    log10 log2 lower ltrim matchinfo max min mod nth_value ntile nullif octet_length offsets \
    percent_rank pi pow power printf quote radians random randomblob rank replace round \
    row_number rtrim sign sin sinh snippet soundex sqrt strftime string_agg \
    substr substring sum tan tanh time timediff total trim trunc typeof unhex unicode unistr \
    unistr_quote unixepoch unlikely upper zeroblob";

/// Their meaning comes with a column's type, and `IN`, `CASE` and joins call them unasked.
const STANDARD_OPERATORS: &str = "= <> < > <= >= + - * / % ||";

/// These give the same value whenever they are given the same arguments.
const REPEATABLE: &str = "abs ceil char_length coalesce concat floor ifnull length lower ltrim \
    nullif replace round rtrim substr upper values";

const AGGREGATES: &str = "avg bit_and bit_or bit_xor count group_concat json_arrayagg \
    json_objectagg max min std stddev stddev_pop stddev_samp sum var_pop var_samp variance";

/// A database's own words. Each list has spaces between its words, which are in lower case.
pub(in crate::sql) struct Vocabulary {
    pub(super) functions: &'static [&'static str],
    /// Those that no catalog lists, each from a version.
    pub(super) grammar: &'static [(u32, &'static str)],
    /// The columns of the functions in `FROM` that the catalog does not describe.
    pub(super) set_functions: &'static [(&'static str, SetColumns)],
    /// Symbols of well-known extensions, which count as theirs wherever they are immutable.
    pub(super) operators: &'static str,
    /// Values that sqlparser takes for columns.
    pub(super) keywords: &'static str,
    /// Functions with a keyword among their arguments, and its position.
    pub(super) keyword_arguments: &'static [(&'static str, usize)],
    /// What a parameter may start with.
    pub placeholders: &'static [char],
    /// A longer name is cut short without an error.
    pub longest_name: usize,
    /// What the columns of `VALUES` are called, with the first one's number. With `None` they are
    /// named as the items of a select are.
    pub values_columns: Option<(&'static str, usize)>,
    pub catalogs: Catalogs,
    pub settings: Settings,
}

/// The columns of a function in `FROM`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum SetColumns {
    /// Those that `*` lists, and then those that it does not.
    Named(&'static str, &'static str),
    /// One for each argument, which takes the name of the function or of its alias, or else the
    /// fields of a composite type.
    Elements,
}

impl Vocabulary {
    /// Whether all that the name can call is pure, and one of them is no application's.
    pub fn is_pure(&self, routines: &Routines, namespace: Option<&str>, name: &str) -> bool {
        let listed = || {
            self.functions.iter().any(|list| holds(list, name)) || self.set_columns(name).is_some()
        };
        let mut found = routines.named(namespace, name);
        if !routines.complete {
            return namespace.is_none() && found.next().is_none() && listed();
        }
        let is_grammar =
            |(since, list): &(u32, &str)| *since <= routines.version && holds(list, name);
        let is_known = |it: &Routine| it.origin == Origin::Known;
        found.clone().all(|it| it.immutable || is_known(it) && listed())
            && (found.any(is_known) || namespace.is_none() && self.grammar.iter().any(is_grammar))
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

    /// The same for an operator. No built-in one reads a table.
    pub fn is_pure_operator(
        &self,
        routines: &Routines,
        namespace: Option<&str>,
        symbol: &str,
    ) -> bool {
        if namespace.is_none() && holds(STANDARD_OPERATORS, symbol) {
            return true;
        }
        let mut found = routines.named(namespace, symbol);
        found.clone().all(|it| it.immutable || it.origin == Origin::Known)
            && found.any(|it| it.origin == Origin::Known || holds(self.operators, symbol))
    }

    pub fn is_keyword(&self, word: &str) -> bool {
        self.keywords.split(' ').any(|each| each.eq_ignore_ascii_case(word))
    }

    pub fn takes_keyword(&self, function: &str, position: usize) -> bool {
        self.keyword_arguments.iter().any(|(name, at)| *name == function && *at == position)
    }
}

pub(super) fn holds(list: &str, name: &str) -> bool {
    !name.is_empty() && list.contains(name) && list.split(' ').any(|each| each == name)
}
