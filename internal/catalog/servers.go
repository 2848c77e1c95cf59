package catalog

import (
	"path"
	"regexp"
	"strings"

	"github.com/quotagate/quotagate/internal/catalog/document"
)

// origin also takes a host written without a scheme, but not a relative path such as v1.0.
var origin = regexp.MustCompile(`^(?:(?:[^/]*:)?//[^/]*|(?:localhost|[^/]+\.[A-Za-z]{2,}|[^/]+:\d+)(?:/|$))`)

func rootBasePath(root *document.Node) (string, error) {
	if swagger := root.Get("basePath"); swagger != nil {
		basePath, err := cleanBasePath(swagger.Text())
		if err != nil {
			return "", swagger.Errorf("%w", err)
		}
		return basePath, nil
	}
	return serverPath(root.Get("servers"))
}

// serverPath returns the path of the first server, with its variables at their defaults.
func serverPath(servers *document.Node) (string, error) {
	if servers == nil || servers.Is(document.Null) || servers.Is(document.List) && len(servers.Items()) == 0 {
		return "", nil
	}
	if !servers.Is(document.List) || servers.Items()[0].Get("url") == nil {
		return "", servers.Errorf("servers must be a list such as [{url: https://api.example.com/v1}]")
	}
	server := servers.Items()[0]
	url := strings.TrimSpace(server.Get("url").Text())
	var defaults []string
	for name, variable := range server.Get("variables").Fields() {
		if value := variable.Get("default"); value != nil {
			defaults = append(defaults, "{"+name+"}", value.Text())
		}
	}
	url = origin.ReplaceAllString(strings.NewReplacer(defaults...).Replace(url), "")
	basePath, err := cleanBasePath(path.Clean("/" + url))
	if err != nil {
		return "", server.Get("url").Errorf("%w: give each server variable a default, or set base_path", err)
	}
	return basePath, nil
}
