package secret

import "testing"

func TestHide(t *testing.T) {
	for text, want := range map[string]string{
		"redis://:hunter2@host:1/0":                       "redis://:xxxxx@host:1/0",
		`unknown command "mysql://ann:hun/t@r#2@host/db"`: `unknown command "mysql://ann:xxxxx@host/db"`,
		"mysql://ann:hun ter2@host/db":                    "mysql://ann:xxxxx@host/db",
		"ann:hunter2@tcp(host)/db":                        "ann:xxxxx@tcp(host)/db",
		"postgres://host/db?sslpassword=hunter2&user=ann": "postgres://host/db?sslpassword=xxxxx&user=ann",
		"postgres://host:1/db?password=hun@ter2":          "postgres://xxxxx",
		"host=db password=hunter2 user=ann":               "host=db password=xxxxx user=ann",
		"Access denied for user 'ann'@'localhost'":        "Access denied for user 'ann'@'localhost'",
	} {
		if got := Hide(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
