-- BigQuery's functions in DuckDB's SQL, wherever sqlglot's translation or DuckDB's own function gives another answer.
-- `bq_name` stands for the function NAME, and `bq__name` is a helper. Each also has a twin for SAFE, in which
-- `CAST`, `strptime` and `error` give NULL. A macro repeats its arguments' text, so it uses each as seldom as it can.
-- Overloads cannot go by type, because DuckDB does not know an aggregate's type in time. `typeof` chooses instead.

-- Casts

CREATE MACRO bq__is_text(x) AS typeof(x) = 'VARCHAR';
CREATE MACRO bq__is_instant(x) AS regexp_matches(typeof(x), '^TIMESTAMP.*(ZONE|TZ)');
CREATE MACRO bq__shaped(text, pattern, kind) AS
    CASE WHEN NOT regexp_full_match(trim(text), pattern) THEN error('Bad ' || kind || ' value: ' || text) ELSE trim(text) END;
CREATE MACRO bq__int64(x) AS CASE typeof(x)
    WHEN 'DOUBLE' THEN CAST(round(CAST(x AS DOUBLE)) AS BIGINT)
    WHEN 'VARCHAR' THEN bq__whole(bq__shaped(x::VARCHAR, '[+-]?(\d+|0[xX][[:xdigit:]]+)', 'INT64'))
    ELSE CAST(x AS BIGINT) END;
CREATE MACRO bq__whole(text) AS
    CASE WHEN text ILIKE '-0x%' THEN -CAST(text[2:] AS BIGINT) ELSE CAST(ltrim(text, '+') AS BIGINT) END;
CREATE MACRO bq__strict(x, pattern, kind) AS
    CASE WHEN bq__is_text(x) THEN cast_to_type(bq__shaped(x::VARCHAR, pattern, kind), x) ELSE x END;
CREATE MACRO bq__float_text(x) AS
    CASE WHEN printf('%.15g', x)::DOUBLE = x THEN printf('%.15g', x) ELSE printf('%.17g', x) END;
-- A fraction of a second has three digits or six.
CREATE MACRO bq__time_text(text) AS
    regexp_replace(regexp_replace(text, '\.(\d|\d{4})([+-]|$)', '.\10\2'), '\.(\d\d|\d{5})([+-]|$)', '.\10\2');
CREATE MACRO bq__string(x) AS CASE left(typeof(x), 4)
    WHEN 'DOUB' THEN bq__float_text(CAST(x AS DOUBLE))
    WHEN 'DECI' THEN regexp_replace(x::VARCHAR, '\.0*$|(\.\d*[1-9])0+$', '\1')
    WHEN 'TIME' THEN bq__time_text(x::VARCHAR)
    WHEN 'BLOB' THEN decode(CAST(x AS BLOB))
    ELSE x::VARCHAR END;
CREATE MACRO bq__bytes(x) AS CASE WHEN bq__is_text(x) THEN encode(x::VARCHAR) ELSE CAST(x AS BLOB) END;
-- A value for a column of whole numbers or dates, into which DuckDB would round it.
CREATE MACRO bq__exactly(x, sample, name) AS CASE
    WHEN cast_to_type(cast_to_type(x, sample), x) <> x AND NOT bq__is_text(x)
    THEN error(x::VARCHAR || ' does not fit the column ' || name || ', of type ' || typeof(sample) || '. Cast it')
    ELSE cast_to_type(x, sample) END;

-- Numbers

CREATE MACRO bq__divisor(x) AS CASE WHEN x = 0 THEN error('Division by zero. SAFE_DIVIDE gives NULL instead') ELSE x END;
CREATE MACRO bq_div(x, y) AS CAST(trunc(x // bq__divisor(y)) AS BIGINT);
CREATE MACRO bq_mod(x, y) AS x % bq__divisor(y);
CREATE MACRO bq_ieee_divide(x, y) AS x::DOUBLE / y::DOUBLE;
CREATE MACRO bq_safe_divide(x, y) AS x / nullif(y, 0);
CREATE MACRO bq__wide(x) AS x * 1::BIGINT;
CREATE MACRO bq__shifted_right(x, n) AS
    CASE WHEN x < 0 AND n > 0 THEN ((x::HUGEINT + (1::HUGEINT << 64)) >> n)::BIGINT ELSE x >> n END;
CREATE MACRO bq_bit_count(x) AS bit_count(bq__wide(x));
CREATE MACRO bq_sqrt(x) AS CASE WHEN x < 0 THEN error('SQRT of a negative number') ELSE sqrt(x) END;
CREATE MACRO bq__positive(x) AS CASE WHEN x <= 0 THEN error('Logarithm of a number that is not positive') ELSE x END;
CREATE MACRO bq_ln(x) AS ln(bq__positive(x));
CREATE MACRO bq_log10(x) AS log10(bq__positive(x));
CREATE MACRO bq_log(x) AS bq_ln(x), (x, base) AS bq_ln(x) / bq__divisor(bq_ln(base));
CREATE MACRO bq_pow(x, y) AS
    CASE WHEN isfinite(x::DOUBLE) AND isfinite(y::DOUBLE) AND NOT isfinite(pow(x, y))
    THEN error('POW has no finite result') ELSE pow(x, y) END;
CREATE MACRO bq_power(x, y) AS bq_pow(x, y);
CREATE MACRO bq_exp(x) AS CASE WHEN x > 709.782712893384 AND isfinite(x::DOUBLE) THEN error('EXP overflows') ELSE exp(x) END;
CREATE MACRO bq__within_one(x) AS CASE WHEN abs(x) > 1 THEN error('The argument must lie between -1 and 1') ELSE x END;
CREATE MACRO bq_asin(x) AS asin(bq__within_one(x));
CREATE MACRO bq_acos(x) AS acos(bq__within_one(x));
CREATE MACRO bq_range_bucket(x, bounds) AS
    CASE WHEN x IS NOT NULL THEN len(list_filter(bounds, lambda edge: edge <= x)) END;

-- Text

CREATE MACRO bq__count(n) AS CASE WHEN n < 0 THEN error('A length cannot be negative') ELSE n END;
CREATE MACRO bq__start(text, pos) AS CASE WHEN pos < 0 THEN greatest(length(text) + pos + 1, 1) ELSE pos + (pos = 0)::INT END;
CREATE MACRO bq_substr(text, pos) AS substr(text, bq__start(text, pos)),
    (text, pos, n) AS substr(text, bq__start(text, pos), bq__count(n));
CREATE MACRO bq_substring(text, pos) AS bq_substr(text, pos), (text, pos, n) AS bq_substr(text, pos, n);
CREATE MACRO bq_left(text, n) AS left(text, bq__count(n));
CREATE MACRO bq_right(text, n) AS right(text, bq__count(n));
CREATE MACRO bq_lpad(text, n, filler := ' ') AS lpad(text, bq__count(n)::INT, filler);
CREATE MACRO bq_rpad(text, n, filler := ' ') AS rpad(text, bq__count(n)::INT, filler);
CREATE MACRO bq_ltrim(text) AS regexp_replace(text, '^[\s\v\x85\pZ]+', ''), (text, marks) AS ltrim(text, marks);
CREATE MACRO bq_rtrim(text) AS regexp_replace(text, '[\s\v\x85\pZ]+$', ''), (text, marks) AS rtrim(text, marks);
CREATE MACRO bq_trim(text) AS bq_ltrim(bq_rtrim(text)), (text, marks) AS trim(text, marks);
CREATE MACRO bq_upper(text) AS upper(replace(text, 'ß', 'SS'));
CREATE MACRO bq_chr(code) AS CASE WHEN code = 0 THEN '' ELSE chr(code::INT) END;
CREATE MACRO bq_unicode(text) AS CASE WHEN text = '' THEN 0 ELSE unicode(text) END;
CREATE MACRO bq_byte_length(x) AS octet_length(bq__bytes(x));
CREATE MACRO bq_octet_length(x) AS bq_byte_length(x);
CREATE MACRO bq_to_code_points(text) AS list_transform(regexp_extract_all(text, '(?s).'), lambda mark: unicode(mark));
CREATE MACRO bq_code_points_to_string(codes) AS
    CASE WHEN list_count(codes) = len(codes) THEN array_to_string(list_transform(codes, lambda code: chr(code::INT)), '') END;
CREATE MACRO bq_to_hex(bytes) AS lower(hex(bytes));
CREATE MACRO bq__places(text, part) AS
    list_filter(range(1, length(text) + 1), lambda place: starts_with(text[place:], part));
CREATE MACRO bq_instr(text, part) AS strpos(text, part), (text, part, pos) AS bq__instr(text, part, pos, 1),
    (text, part, pos, nth) AS bq__instr(text, part, pos, nth);
CREATE MACRO bq__instr(text, part, pos, nth) AS CASE
    WHEN text || part || pos || nth IS NULL THEN NULL
    WHEN pos = 0 OR nth < 1 THEN error('INSTR counts positions and occurrences from 1')
    WHEN pos > 0 THEN coalesce(list_filter(bq__places(text, part), lambda hit: hit >= pos)[nth], 0)
    ELSE coalesce(list_filter(bq__places(text, part), lambda hit: hit <= length(text) + pos + 1)[-nth], 0) END;
CREATE MACRO bq__groups(pattern) AS regexp_matches(regexp_replace(pattern, '\\.|\[[^\]]*\]', '_', 'g'), '\((\?P?<|[^?])')::INT;
CREATE MACRO bq_regexp_extract_all(text, pattern) AS regexp_extract_all(text, pattern, bq__groups(pattern));
CREATE MACRO bq_regexp_extract(text, pattern, pos := 1, nth := 1) AS bq_regexp_extract_all(text[pos:], pattern)[nth];
CREATE MACRO bq_regexp_substr(text, pattern, pos := 1, nth := 1) AS bq_regexp_extract(text, pattern, pos, nth);
CREATE MACRO bq__quoted(text) AS
    '"' || replace(replace(replace(replace(text, '\', '\\'), '"', '\"'), chr(10), '\n'), chr(13), '\r') || '"';
-- FORMAT's %t and %T.
CREATE MACRO bq__readable(x) AS CASE
    WHEN x IS NULL THEN 'NULL'
    WHEN regexp_matches(typeof(x), '\]$|^STRUCT|^BLOB') THEN error('FORMAT cannot print an array, a struct or bytes')
    WHEN typeof(x) = 'DOUBLE' THEN regexp_replace(bq__float_text(CAST(x AS DOUBLE)), '^(-?\d+)$', '\1.0')
    ELSE bq__string(x) END;
CREATE MACRO bq__literal(x) AS CASE
    WHEN x IS NULL THEN 'NULL'
    WHEN bq__is_text(x) THEN bq__quoted(x::VARCHAR)
    WHEN regexp_matches(typeof(x), '^(DATE|TIME|DECIMAL)') THEN
        CASE WHEN bq__is_instant(x) THEN 'TIMESTAMP' WHEN typeof(x) LIKE 'TIMESTAMP%' THEN 'DATETIME'
        WHEN typeof(x) LIKE 'DECIMAL%' THEN 'NUMERIC' ELSE typeof(x) END || ' "' || bq__string(x) || '"'
    ELSE bq__readable(x) END;

-- Arrays

CREATE MACRO bq__element(items, pos) AS
    CASE WHEN pos < 1 OR pos > len(items) THEN error('An array index is out of bounds') ELSE items[pos] END;
CREATE MACRO bq_array_slice(items, low, high) AS
    items[greatest(low + 1 + (low < 0)::INT * len(items), 1):greatest(high + 1 + (high < 0)::INT * len(items), 0)];
CREATE MACRO bq__joined(front, back) AS CASE WHEN front IS NOT NULL AND back IS NOT NULL THEN list_concat(front, back) END;
CREATE MACRO bq__first(items, n) AS items[1:n];
CREATE MACRO bq__quantiles(items, n) AS
    CASE WHEN len(items) > 0 THEN list_select(list_sort(items, 'ASC', 'NULLS FIRST'),
        list_transform(range(n + 1), lambda k: greatest(ceil(k * len(items) / n)::BIGINT, 1))) END;
CREATE MACRO bq_generate_array(low, high) AS bq__sequence(low, high, 1), (low, high, step) AS bq__sequence(low, high, step);
CREATE MACRO bq__sequence(low, high, step) AS
    list_transform(range(floor((high - low) / bq__divisor(step))::BIGINT + 1), lambda k: low + k * step);

-- Time zones. A time without one is in UTC.

CREATE MACRO bq__zone_name(zone) AS CASE WHEN regexp_matches(zone, '^(UTC)?[+-]\d') THEN 'UTC' ELSE zone END;
CREATE MACRO bq__zone_offset(zone) AS to_minutes(CASE WHEN regexp_matches(zone, '^(UTC)?-') THEN -1 ELSE 1 END * (
    60 * ('0' || regexp_extract(zone, '^(?:UTC)?[+-](\d\d?)', 1))::INT
    + ('0' || regexp_extract(zone, '^(?:UTC)?[+-](?:\d\d?:|\d\d)(\d\d)$', 1))::INT));
CREATE MACRO bq__local(x, zone) AS timezone(bq__zone_name(zone), CAST(x AS TIMESTAMPTZ)) + bq__zone_offset(zone);
-- Of an hour that the clocks repeat, BigQuery takes the first and DuckDB the second.
CREATE MACRO bq__earliest(x, zone) AS CASE
    WHEN timezone(zone, timezone(zone, x - INTERVAL 3 HOUR) + INTERVAL 3 HOUR) = x
    THEN timezone(zone, x - INTERVAL 3 HOUR) + INTERVAL 3 HOUR ELSE timezone(zone, x) END;
CREATE MACRO bq__instant(x, zone) AS bq__earliest(CAST(x AS TIMESTAMP), bq__zone_name(zone)) - bq__zone_offset(zone);
CREATE MACRO bq__minutes_east(x, zone) AS (epoch_us(bq__local(x, zone)) - epoch_us(CAST(x AS TIMESTAMPTZ))) // 60000000;
CREATE MACRO bq__offset_text(minutes, pattern) AS
    printf(pattern, CASE WHEN minutes < 0 THEN '-' ELSE '+' END, abs(minutes) // 60, abs(minutes) % 60);
CREATE MACRO bq__zone_text(minutes) AS regexp_replace(bq__offset_text(minutes, 'UTC%s%d%02d'), '\+000$|00$', '');

-- Dates and times

CREATE MACRO bq__clock(x) AS CASE WHEN bq__is_text(x) THEN CAST(CAST(x AS TIMESTAMPTZ) AS TIMESTAMP) ELSE CAST(x AS TIMESTAMP) END;
CREATE MACRO bq_date(x) AS bq__clock(x)::DATE, (x, zone) AS bq__local(x, zone)::DATE, (y, m, d) AS make_date(y, m, d);
CREATE MACRO bq_datetime(x) AS bq__clock(x),
    (x, other) AS CASE WHEN typeof(other) = 'TIME' THEN CAST(x AS DATE) + CAST(other AS TIME) ELSE bq__local(x, other::VARCHAR) END,
    (y, m, d, h, i, s) AS make_timestamp(y, m, d, h, i, s);
CREATE MACRO bq_time(x) AS CASE WHEN bq__is_instant(x) THEN CAST(x AS TIMESTAMP)::TIME ELSE CAST(x AS TIME) END,
    (x, zone) AS bq__local(x, zone)::TIME, (h, i, s) AS make_time(h, i, s);
CREATE MACRO bq_timestamp(x) AS CAST(x AS TIMESTAMPTZ), (x, zone) AS bq__instant(x, zone);
CREATE MACRO bq_string(x) AS CASE WHEN typeof(x) = 'JSON' THEN x::JSON ->> '$' ELSE bq__time_text(CAST(x AS TIMESTAMPTZ)::VARCHAR) END,
    (x, zone) AS bq__time_text(bq__local(x, zone)::VARCHAR)
        || regexp_replace(bq__offset_text(bq__minutes_east(x, zone), '%s%02d:%02d'), ':00$', '');
CREATE MACRO bq_current_date(zone := 'UTC') AS bq__local(now(), zone)::DATE;
CREATE MACRO bq_current_datetime(zone := 'UTC') AS bq__local(now(), zone);
CREATE MACRO bq_current_time(zone := 'UTC') AS bq__local(now(), zone)::TIME;
CREATE MACRO bq_unix_micros(x) AS epoch_us(CAST(x AS TIMESTAMPTZ));
CREATE MACRO bq_unix_millis(x) AS bq_unix_micros(date_trunc('millisecond', CAST(x AS TIMESTAMPTZ))) // 1000;
CREATE MACRO bq_unix_seconds(x) AS bq_unix_micros(date_trunc('second', CAST(x AS TIMESTAMPTZ))) // 1000000;
CREATE MACRO bq_unix_date(x) AS CAST(x AS DATE) - DATE '1970-01-01';
CREATE MACRO bq_date_from_unix_date(n) AS DATE '1970-01-01' + n::INT;
CREATE MACRO bq_timestamp_micros(n) AS make_timestamp(n::BIGINT)::TIMESTAMPTZ;
CREATE MACRO bq_timestamp_millis(n) AS bq_timestamp_micros(n::BIGINT * 1000);
CREATE MACRO bq_timestamp_seconds(n) AS bq_timestamp_micros(n::BIGINT * 1000000);
CREATE MACRO bq_generate_timestamp_array(low, high, step) AS
    generate_series(CAST(low AS TIMESTAMPTZ), CAST(high AS TIMESTAMPTZ), step);
CREATE MACRO bq__days(n) AS CASE WHEN regexp_matches(typeof(n), 'INT$|INTEGER|NULL') THEN CAST(n AS INT)
    ELSE error('Only whole days or an INTERVAL literal can be added to a date. For two dates, use DATE_DIFF') END;
-- Timestamps differ by hours, and times without a zone by days and hours.
CREATE MACRO bq__gap(later, earlier) AS CASE WHEN bq__is_instant(later)
    THEN to_microseconds(bq__elapsed(later, earlier, 1)) ELSE CAST(later AS TIMESTAMP) - CAST(earlier AS TIMESTAMP) END;
CREATE MACRO bq__on_a_day(x) AS DATE '1970-01-01' + CAST(x AS TIME);
CREATE MACRO bq__floor(x, part, shift) AS date_trunc(part, x::TIMESTAMP + to_days(shift)) - to_days(shift);
CREATE MACRO bq__floor_in_the_hour(x, part, zone) AS
    CAST(x AS TIMESTAMPTZ) - (bq__local(x, zone) - date_trunc(part, bq__local(x, zone)));
CREATE MACRO bq__last_day(first_day, span) AS (first_day + span::INTERVAL)::DATE - 1;
CREATE MACRO bq__last_iso_day(first_day) AS date_trunc('isoyear', first_day + INTERVAL 400 DAY)::DATE - 1;
CREATE MACRO bq__elapsed(later, earlier, micros) AS (bq_unix_micros(later) - bq_unix_micros(earlier)) // micros;
CREATE MACRO bq__crossed(later, earlier, part, shift) AS CASE part
    WHEN 'isoyear' THEN isoyear(later::TIMESTAMP) - isoyear(earlier::TIMESTAMP)
    ELSE date_sub(part, bq__floor(earlier, part, shift), bq__floor(later, part, shift)) END;
CREATE MACRO bq__crossed_or_elapsed(later, earlier, part, micros) AS
    CASE WHEN bq__is_instant(later) THEN bq__elapsed(later, earlier, micros) ELSE bq__crossed(later, earlier, part, 0) END;
-- The days before the year's first such weekday are week 0.
CREATE MACRO bq__week(x, shift) AS (dayofyear(x) + 6 - (isodow(x) - 1 + shift) % 7) // 7;
-- DuckDB starts every bucket of months on a first.
CREATE MACRO bq__shifted_bucket(x, width, origin, shift) AS CASE
    WHEN shift >= INTERVAL 28 DAY AND date_part('month', width) + date_part('year', width) <> 0
    THEN error('A bucket of months cannot start after the 28th') ELSE time_bucket(width, x - shift, origin - shift) + shift END;
CREATE MACRO bq__bucket(x, width, origin := '1950-01-01') AS cast_to_type(bq__shifted_bucket(
    x::TIMESTAMP, width, bq__clock(origin), bq__clock(origin) - date_trunc('month', bq__clock(origin))), x);
CREATE MACRO bq__parse(text, patterns) AS strptime(text, patterns);
