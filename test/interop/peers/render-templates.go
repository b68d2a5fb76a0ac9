// Renders a JSON list of templates with Go's own engine, and prints the results: null for one that fails.
// The functions are ours, so this shows the syntax and not gomplate's library.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/template"
)

func main() {
	var input struct {
		Env       map[string]string
		Templates []string
	}
	if err := json.NewDecoder(os.Stdin).Decode(&input); err != nil {
		panic(err)
	}
	functions := template.FuncMap{
		"getenv":    func(name any) string { return input.Env[fmt.Sprint(name)] },
		"quote":     func(value any) string { return fmt.Sprintf("%q", fmt.Sprint(value)) },
		"trimSpace": func(value any) string { return strings.TrimSpace(fmt.Sprint(value)) },
		"default": func(fallback, value any) any {
			if isTrue, _ := template.IsTrue(value); isTrue {
				return value
			}
			return fallback
		},
	}
	results := make([]*string, len(input.Templates))
	for index, source := range input.Templates {
		var output strings.Builder
		parsed, err := template.New("").Funcs(functions).Option("missingkey=error").Parse(source)
		if err == nil && parsed.Execute(&output, input) == nil {
			text := output.String()
			results[index] = &text
		}
	}
	json.NewEncoder(os.Stdout).Encode(results)
}
