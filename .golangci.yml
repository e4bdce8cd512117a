version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - noctx
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    misspell:
      ignore-rules: [doub] # as SQLite's rules of affinity spell it
    errcheck:
      exclude-functions:
        # Printing to a terminal, and closing what was only read or borrowed.
        - fmt.Fprintf
        - fmt.Fprintln
        - (*database/sql.Rows).Close
        - (*database/sql.Conn).Close
        - (*os.File).Close
        - (net.Conn).Close
        - (github.com/redis/go-redis/v9.UniversalClient).Close

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
