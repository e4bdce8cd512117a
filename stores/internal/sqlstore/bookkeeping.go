package sqlstore

import "strings"

// The namespaces table comes last, so that its presence vouches for the others.
var bookkeeping = []string{`CREATE TABLE IF NOT EXISTS cads_applied_sessions (
  namespace {name} NOT NULL,
  queue INTEGER NOT NULL,
  epoch BIGINT NOT NULL,
  seq BIGINT NOT NULL,
  last_rejected BIGINT NOT NULL,
  PRIMARY KEY (namespace, queue)
)`, `CREATE TABLE IF NOT EXISTS cads_epochs (
  namespace {name} NOT NULL,
  epoch BIGINT NOT NULL,
  queue INTEGER NOT NULL,
  closure {name} NOT NULL,
  after_seq BIGINT NOT NULL,
  after_mark BIGINT NOT NULL,
  routing BIGINT NOT NULL,
  PRIMARY KEY (namespace, epoch, queue)
)`, `CREATE TABLE IF NOT EXISTS cads_tickets (
  namespace {name} NOT NULL,
  slot INTEGER NOT NULL,
  epoch BIGINT NOT NULL,
  ticket BIGINT NOT NULL,
  is_committed INTEGER NOT NULL,
  PRIMARY KEY (namespace, slot)
)`, `CREATE TABLE IF NOT EXISTS cads_partitions (
  namespace {name} NOT NULL,
  part INTEGER NOT NULL,
  epoch BIGINT NOT NULL,
  written_in BIGINT NOT NULL,
  generation BIGINT NOT NULL,
  previous BIGINT NOT NULL,
  clean BIGINT NOT NULL,
  records BIGINT NOT NULL,
  first_record BIGINT NOT NULL,
  done BIGINT NOT NULL,
  refused INTEGER NOT NULL,
  PRIMARY KEY (namespace, part)
)`, `CREATE TABLE IF NOT EXISTS cads_rejected (
  namespace {name} NOT NULL,
  id {name} NOT NULL,
  part INTEGER NOT NULL,
  cause {name} NOT NULL,
  rejected_at BIGINT NOT NULL,
  reason {text} NOT NULL,
  changes {text} NOT NULL,
  PRIMARY KEY (namespace, id, part)
)`, `CREATE TABLE IF NOT EXISTS cads_tables (
  namespace {name} NOT NULL,
  id INTEGER NOT NULL,
  name {name} NOT NULL,
  description {text} NOT NULL,
  next_key BIGINT NOT NULL,
  PRIMARY KEY (namespace, id)
)`, `CREATE TABLE IF NOT EXISTS cads_namespaces (
  namespace {name} NOT NULL,
  format_version INTEGER NOT NULL,
  store_id {name} NOT NULL,
  revision BIGINT NOT NULL,
  layout {text} NOT NULL,
  PRIMARY KEY (namespace)
)`}

func ddl(syntax Syntax) []string {
	types := strings.NewReplacer("{name}", syntax.NameType, "{text}", syntax.TextType)
	statements := make([]string, len(bookkeeping))
	for i, statement := range bookkeeping {
		statements[i] = types.Replace(statement) + syntax.TableOptions
	}
	return statements
}

func (s store) DDL() string { return strings.Join(ddl(s.dialect.Syntax()), ";\n\n") + ";\n" }
