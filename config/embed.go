// Package config holds the files that ship inside the binary.
package config

import "embed"

// Descriptions holds the OpenAPI descriptions of the three chat APIs, each as NAME.openapi.yaml.
//
//go:embed tascha.openapi.yaml ephemeral.openapi.yaml chatwork.openapi.yaml
var Descriptions embed.FS
