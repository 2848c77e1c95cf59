package catalog

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// row is the JSON form of an operation. Any one of Scopes suffices; scopes that are needed together share a string.
type row struct {
	Method   string   `json:"method"`
	Path     string   `json:"path"`
	Scopes   []string `json:"scopes"`
	Cost     int64    `json:"cost"`
	UserOnly bool     `json:"user_only"`
	Limits   []string `json:"limits"`
	BasePath string   `json:"base_path"`
	Sources  Sources  `json:"sources"`
}

func newRow(o *Operation) row {
	r := row{o.Method, o.Path, []string{}, o.Cost, o.UserOnly, []string{}, o.basePath, o.Sources}
	for _, set := range o.Scopes {
		r.Scopes = append(r.Scopes, strings.Join(set, " "))
	}
	for _, limit := range o.Limits {
		r.Limits = append(r.Limits, limit.String())
	}
	return r
}

// WriteTable lists the operations with their facts and the source of each, for people or as JSON.
func WriteTable(w io.Writer, c *Catalog, asJSON bool) error {
	rows := make([]row, len(c.operations))
	for i, o := range c.operations {
		rows[i] = newRow(o)
	}
	if asJSON {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(rows)
	}
	lines := []string{"METHOD\tPATH\tSCOPES\tCOST\tUSER ONLY\tLIMITS"}
	for _, r := range rows {
		userOnly, limits := "no", "-"
		if r.UserOnly {
			userOnly = "yes"
		}
		if len(r.Limits) > 0 {
			limits = fmt.Sprintf("%s (%s)", strings.Join(r.Limits, "; "), r.Sources.Limits)
		}
		lines = append(lines, fmt.Sprintf("%s\t%s\t%s (%s)\t%d (%s)\t%s (%s)\t%s", r.Method, r.BasePath+r.Path,
			cmp.Or(strings.Join(r.Scopes, " | "), "any caller"), r.Sources.Scopes,
			r.Cost, r.Sources.Cost, userOnly, r.Sources.UserOnly, limits))
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprintln(table, strings.Join(lines, "\n")); err != nil {
		return err
	}
	return table.Flush()
}
